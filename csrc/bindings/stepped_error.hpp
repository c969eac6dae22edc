// The simulation error of a network whose parts vary.
#pragma once

#include "../network/stepped_error.hpp"
#include "inference.hpp"
#include "stepping.hpp"

namespace symid::bindings {

struct SteppedExperiment {
  RowArrays rows;
  Array y;
};

template <class Visit>
void fields(SteppedExperiment& x, Visit& visit) {
  visit("rows", x.rows)("y", x.y);
}

template <class Visit>
void fields(Parametrisation& x, Visit& visit) {
  visit("typical", x.typical)("free", x.free)("open", x.open)("capacitances", x.capacitances)(
      "weights", x.weights)("amplitudes", x.amplitudes);
}

template <class Visit>
void fields(SteppedProblem& x, Visit& visit) {
  visit("parts", x.parts)("nonlinear", x.nonlinear)("before", x.before)("guess", x.guess)(
      "moving", x.moving)("departures", x.departures)("rounding", x.rounding)("dt", x.dt);
}

// A stepped problem, and the arrays that it borrows. It lives no longer than its network.
class BoundSteppedError : public BoundCriterion {
 public:
  // The errors of each output are multiplied by its weight.
  BoundSteppedError(const VaryingNetwork& network, SteppedProblem posed,
                    std::vector<SteppedExperiment> experiments, const Vector& weights)
      : arrays_(std::move(experiments)), posed_(std::move(posed)) {
    const auto& [typical, free, open, capacitances, of_branches, amplitudes] = posed_.parts;
    size = posed_.parts.size(), nonlinear = posed_.nonlinear, posed_.network = &network;
    require(has_shape(capacitances, network.states, typical.size() + 1) &&
                has_shape(of_branches, network.branches.size(), typical.size() + 1) &&
                amplitudes.rows() == Index(network.waves.size()) &&
                amplitudes.rows() >= network.levels && amplitudes.cols() > 0 && 0 <= nonlinear &&
                nonlinear <= size,
            "parts");
    for (const auto& list : {free, open}) {
      for (Index part : list) require(0 <= part && part < typical.size(), "a part");
    }
    require(has_shape(posed_.before, network.inputs, arrays_.size()) &&
                has_shape(posed_.guess, network.states, arrays_.size()) &&
                posed_.moving.rows() == network.states &&
                posed_.departures.cols() == network.states,
            "a start");
    for (const auto& [rows, y] : arrays_) {
      posed_.experiments.push_back(stepped_rows(network, rows, &y, weights));
    }
  }

  std::unique_ptr<Criterion> make() const override {
    return std::make_unique<SteppedError>(posed_, build->sweeps);
  }

  py::object outputs(const Vector& x, const Vector& own, Index experiment, const RowArrays& arrays,
                     bool derivatives) const {
    require(x.size() == size && own.size() == posed_.moving.cols(), "a point");
    require(0 <= experiment && experiment < Index(arrays_.size()), "an experiment");
    const SteppedRows rows = stepped_rows(*posed_.network, arrays, nullptr, {});
    Array found({rows.u.rows, posed_.network->outputs, 1 + derivatives * (size + own.size())});
    double* out = found.mutable_data();
    Vector state = released(1, [&](Execution& run) {
      return SteppedError(posed_, build->sweeps)
          .outputs(x, own, experiment, rows, derivatives, out, run);
    });
    return named([&](auto& field) { field("outputs", found)("state", state); });
  }

 private:
  std::vector<SteppedExperiment> arrays_;
  SteppedProblem posed_;
};

inline void bind_stepped_error(py::module_& module) {
  py::class_<BoundSteppedError, BoundCriterion>(module, "SteppedError", py::module_local())
      .def(
          py::init<const VaryingNetwork&, SteppedProblem, std::vector<SteppedExperiment>, Vector>(),
          py::keep_alive<1, 2>())
      .def("outputs", &BoundSteppedError::outputs);
}

}  // namespace symid::bindings
