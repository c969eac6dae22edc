// Responses, and the paper's gradients.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

inline void bind_simulation(py::module_& module) {
  module.def("simulate", [](const SystemTuple& parts, const Array& inputs, int threads) {
    const Channels u = channels(inputs);
    const ModalSystem s = modal_system(parts, u.count(), std::get<2>(parts).rows());
    Array y_hat({u.rows, s.C.rows()});
    double* out = y_hat.mutable_data();
    released(threads, [&](Execution& run) { build->sweeps.simulate(s, u, out, run); });
    return y_hat;
  });
  module.def("response", [](const SystemTuple& parts, const InputsTuple& acting, int threads) {
    const Inputs inputs = inputs_of(acting);
    const ModalSystem s = modal_system(parts, inputs.u.count(), std::get<2>(parts).rows());
    require(s.direct.size(), "direct");
    Array y_hat({inputs.u.rows, s.C.rows()});
    double* out = y_hat.mutable_data();
    released(threads, [&](Execution& run) { respond(s, inputs, out, run); });
    return y_hat;
  });
  module.def("sampled", [](const SystemTuple& parts, const SampledTuple& acting) {
    const Inputs inputs = inputs_of(acting);
    const ModalSystem continuous = modal_system(parts, inputs.u.count(), std::get<2>(parts).rows());
    require(continuous.direct.size(), "direct");
    const ModalSystem s = inputs.grid->sampled(continuous, inputs.u.data);
    return SystemTuple{s.poles, s.B, s.C, s.direct, s.x0};
  });
  module.def("anticipation", [](const Vector& rates, const SampledTuple& acting) {
    return inputs_of(acting).grid->anticipation(rates);
  });
  module.def("squared_errors", [](const SystemTuple& parts, const Signal& u, const Signal& y,
                                  bool skip_first, int threads) {
    const auto data = record(u, y);
    const ModalSystem system = modal_system(parts, data.first.count(), data.second.count());
    const Errors errors = released(threads, [&](Execution& run) {
      return build->sweeps.squared_errors(system, data.first, {data.second, skip_first}, run);
    });
    return std::make_pair(errors.squares, errors.largest_square);
  });
}

inline void bind_gradients(py::module_& module) {
  module.def("modal_gradient", [](const SystemTuple& parts, const Signal& u, const Signal& y,
                                  bool skip_first, bool whitened, int threads) {
    const auto data = record(u, y);
    const ModalSystem system = modal_system(parts, data.first.count(), data.second.count());
    const Gradient G = released(threads, [&](Execution& run) {
      return build->sweeps.modal_gradient(system, data.first, {data.second, skip_first}, whitened,
                                          run);
    });
    return std::make_tuple(G.cost, G.A, G.B, G.C, G.direct, G.x0);
  });
  for (const bool by_recursion : {false, true}) {
    module.def(by_recursion ? "recursion_gradient" : "dense_gradient",
               [=](const Matrix& A, const Matrix& B, const Matrix& C, const Array& u,
                   const Array& y, int threads) {
                 const auto data = record(u, y);
                 require(A.rows() == A.cols(), "A");
                 check_system(A.rows(), B, C, data.first.count(), data.second.count());
                 const Gradient G = released(threads, [&](Execution& run) {
                   return by_recursion
                              ? build->algebra.recursion_gradient(A, B, C, data.first, data.second,
                                                                  run)
                              : dense_gradient(*build, A, B, C, data.first, data.second, run);
                 });
                 return std::make_tuple(G.cost, G.A, G.B, G.C);
               });
  }
  module.def("project_horizontal", [](const Matrix& gaps, const Matrix& B, const Matrix& C,
                                      const Matrix& a, const Matrix& b, const Matrix& c) {
    const Index n = gaps.rows();
    require(has_shape(gaps, n, n) && has_shape(a, n, n), "A and a");
    check_system(n, B, C, b.cols(), c.rows());
    check_system(n, b, c, B.cols(), C.rows());
    const Tangent eta = released(1, [&](Execution& run) {
      return build->algebra.project_horizontal(gaps, B, C, {a, b, c}, run);
    });
    return std::make_tuple(eta.a, eta.b, eta.c);
  });
}

}  // namespace symid::bindings
