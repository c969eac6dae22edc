// The minimiser, the elimination and the table of unknowns, for criteria that are written in
// Python.
#pragma once

#include "../inference/student.hpp"
#include "arguments.hpp"

namespace symid::bindings {

// A Python object with the methods of a Landscape.
class BoundLandscape : public Landscape {
 public:
  explicit BoundLandscape(py::object object) : object_(std::move(object)) {}

  Quadratic quadratic() override {
    const auto [system, lowest, highest] =
        object_.attr("quadratic")().cast<std::tuple<Matrix, Vector, Vector>>();
    const Index n = lowest.size();
    require(has_shape(system, n, n + 1) && highest.size() == n, "a quadratic");
    return {system, lowest, highest};
  }
  double trial(const Vector& step) override { return object_.attr("trial")(step).cast<double>(); }
  void accept() override { object_.attr("accept")(); }

 private:
  py::object object_;
};

inline void check(const Unknowns& table, const Matrix& system, const Vector& x, Index rows) {
  require(x.size() == table.size() && has_shape(system, rows, rows + 1), "a system");
}

// These keep the GIL: the first calls back into Python, and the others take microseconds.
inline void bind_inference(py::module_& module) {
  module.def("minimise", [](const py::object& object, double cost, const StoppingTuple& limits) {
    BoundLandscape landscape(object);
    Execution execution;
    const Descent descent = build->algebra.minimise(landscape, cost, stopping(limits), execution);
    return std::make_pair(descent.history, descent.converged);
  });
  py::class_<Unknowns>(module, "Unknowns", py::module_local())
      .def(py::init([](Index nonlinear, const Matrix& table) {
        require(table.rows() == 5 && 0 <= nonlinear && nonlinear <= table.cols(), "a table");
        return Unknowns{nonlinear,    table.row(0), table.row(1),
                        table.row(2), table.row(3), table.row(4)};
      }))
      .def("prior_cost",
           [](const Unknowns& self, const Vector& x) {
             require(x.size() == self.size(), "unknowns");
             return self.prior_cost(x);
           })
      .def("with_priors",
           [](const Unknowns& self, const Matrix& system, const Vector& x, double weight) {
             check(self, system, x, std::min(system.rows(), self.size()));
             return self.with_priors(system, x, weight);
           })
      .def("completed_step",
           [](const Unknowns& self, const Matrix& system, const Vector& x, const Vector& step) {
             require(!step.size() || step.size() == self.nonlinear, "a step");
             check(self, system, x, self.linear() + step.size());
             return build->algebra.completed_step(self, system, x, step);
           })
      .def("quadratic", [](const Unknowns& self, const Matrix& system, const Vector& x) {
        check(self, system, x, self.size());
        const Quadratic found = build->algebra.reduced_quadratic(self, system, x);
        return std::make_tuple(found.system, found.lowest, found.highest);
      });
  module.def("weighted_pivots", [](const Matrix& X, const Matrix& weights) {
    require(X.size() > 0 && weights.size() > 0 && weights.cols() == X.rows(), "weights");
    return build->sweeps.weighted_pivots(X, weights);
  });
  module.def("student_quantile", &student_quantile);
  module.def("least_squares", [](const Matrix& system, const Vector& lowest) {
    require(has_shape(system, lowest.size(), lowest.size() + 1), "a system");
    return build->algebra.least_squares(system, lowest);
  });
}

}  // namespace symid::bindings
