// The simulation error of a network whose parts vary.
#pragma once

#include "../network/stepped_fit.hpp"
#include "stepping.hpp"

namespace symid::bindings {

// A stepped problem, and the arrays that it borrows. It lives no longer than its network.
class BoundStepped {
 public:
  using Parts = std::tuple<Vector, std::vector<Index>, std::vector<Index>, Matrix, Matrix, Matrix>;
  using Rows = std::tuple<Array, CourseTuple, Array>;  // the inputs, their course, and the waves
  using Point = std::tuple<Vector, Matrix, double, Matrix, std::vector<Matrix>>;

  BoundStepped(const VaryingNetwork& network, const Parts& parts, const Unknowns& unknowns,
               std::vector<std::pair<Rows, Array>> experiments, const Vector& weights,
               const std::array<Matrix, 3>& start, double weight, double rounding, double dt)
      : arrays_(std::move(experiments)),
        posed_{network,  std::apply([](auto... each) { return Parametrisation{each...}; }, parts),
               unknowns, {},
               start[0], start[1],
               start[2], weight,
               rounding, dt} {
    const auto& [typical, free, open, capacitances, of_branches, amplitudes] = posed_.parts;
    require(has_shape(capacitances, network.states, typical.size() + 1) &&
                has_shape(of_branches, network.branches.size(), typical.size() + 1) &&
                amplitudes.rows() == Index(network.waves.size()) &&
                amplitudes.rows() >= network.levels && amplitudes.cols() > 0 &&
                posed_.parts.size() == unknowns.size(),
            "parts");
    for (const auto& list : {free, open}) {
      for (Index part : list) require(0 <= part && part < typical.size(), "a part");
    }
    require(has_shape(posed_.before, network.inputs, arrays_.size()) &&
                posed_.moving.rows() == network.states &&
                posed_.departures.cols() == network.states,
            "a start");
    for (const auto& [rows, y] : arrays_) {
      const auto& [inputs, between, waves] = rows;
      posed_.experiments.push_back(stepped_rows(network, inputs, between, waves, &y, weights));
    }
  }

  Point evaluate(const Vector& x, const Matrix& states, bool is_held) const {
    check(x, states);
    return as_tuple(released(1, [&](Execution& run) {
      return SteppedFit(posed_, *build, run).evaluate(x, states, is_held);
    }));
  }

  std::tuple<Point, std::vector<double>, bool> descend(const Point& parts,
                                                       const StoppingTuple& limits) const {
    SteppedPoint point = std::apply([](auto... each) { return SteppedPoint{each...}; }, parts);
    const Index size = point.x.size();
    check(point.x, point.states);
    require(has_shape(point.system, size, size + 1) && point.couplings.size() == arrays_.size(),
            "a point");
    for (const Matrix& each : point.couplings) {
      require(has_shape(each, posed_.moving.cols(), size + 1), "a coupling");
    }
    const Descent descent = released(1, [&](Execution& run) {
      return SteppedFit(posed_, *build, run).descend(point, stopping(limits));
    });
    return {as_tuple(point), descent.history, descent.converged};
  }

  std::pair<Array, Vector> outputs(const Vector& x, const Matrix& states, Index experiment,
                                   const Rows& parts, bool derivatives) const {
    check(x, states);
    require(0 <= experiment && experiment < states.cols(), "an experiment");
    const auto& [inputs, between, waves] = parts;
    const SteppedRows rows = stepped_rows(posed_.network, inputs, between, waves, nullptr, {});
    const Index count = 1 + derivatives * (x.size() + posed_.moving.cols());
    Array found({rows.u.rows, posed_.network.outputs, count});
    double* out = found.mutable_data();
    return {found, released(1, [&](Execution& run) {
              return SteppedFit(posed_, *build, run)
                  .outputs(x, states.col(experiment), experiment, rows, derivatives, out);
            })};
  }

 private:
  void check(const Vector& x, const Matrix& states) const {
    require(x.size() == posed_.unknowns.size() &&
                has_shape(states, posed_.network.states, arrays_.size()),
            "a point");
  }

  static Point as_tuple(const SteppedPoint& point) {
    return {point.x, point.states, point.cost, point.system, point.couplings};
  }

  std::vector<std::pair<Rows, Array>> arrays_;
  SteppedProblem posed_;
};

inline void bind_stepped_fit(py::module_& module) {
  py::class_<BoundStepped>(module, "SteppedProblem", py::module_local())
      .def(py::init<const VaryingNetwork&, BoundStepped::Parts, Unknowns,
                    std::vector<std::pair<BoundStepped::Rows, Array>>, Vector,
                    std::array<Matrix, 3>, double, double, double>(),
           py::keep_alive<1, 2>())
      .def("evaluate", &BoundStepped::evaluate)
      .def("descend", &BoundStepped::descend)
      .def("outputs", &BoundStepped::outputs);
}

}  // namespace symid::bindings
