// The minimiser and the elimination, for criteria that are written in Python.
#pragma once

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

// These keep the GIL: the first calls back into Python, and the others take microseconds.
inline void bind_inference(py::module_& module) {
  module.def("minimise", [](const py::object& object, double cost, const StoppingTuple& limits) {
    BoundLandscape landscape(object);
    Execution execution;
    const Descent descent = build->algebra.minimise(landscape, cost, stopping(limits), execution);
    return std::make_pair(descent.history, descent.converged);
  });
  module.def("eliminate", [](const Matrix& system, Index kept) {
    require(system.cols() == system.rows() + 1 && 0 <= kept && kept <= system.rows(), "a system");
    return build->algebra.eliminate(system, kept, nullptr);
  });
  module.def("least_squares", [](const Matrix& system, const Vector& lowest) {
    require(has_shape(system, lowest.size(), lowest.size() + 1), "a system");
    return build->algebra.least_squares(system, lowest);
  });
}

}  // namespace symid::bindings
