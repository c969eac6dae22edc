// Responses, and the paper's gradients.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

template <class Visit>
void fields(Errors& x, Visit& visit) {
  visit("squares", x.squares)("largest_square", x.largest_square);
}

template <class Visit>
void fields(Gradient& x, Visit& visit) {
  visit("cost", x.cost)("A", x.A)("B", x.B)("C", x.C)("direct", x.direct)("x0", x.x0);
}

template <class Visit>
void fields(Tangent& x, Visit& visit) {
  visit("a", x.a)("b", x.b)("c", x.c);
}

inline void bind_simulation(py::module_& module) {
  module.def("simulate", [](const ModalSystem& parts, const Array& inputs, int threads) {
    const Channels u = channels(inputs);
    const ModalSystem s = modal_system(parts, u.count(), parts.C.rows());
    Array y_hat({u.rows, s.C.rows()});
    double* out = y_hat.mutable_data();
    released(threads, [&](Execution& run) { build->sweeps.simulate(s, u, out, run); });
    return y_hat;
  });
  module.def("response", [](const ModalSystem& parts, const InputArrays& acting, int threads) {
    const Inputs inputs = inputs_of(acting);
    const ModalSystem s = modal_system(parts, inputs.u.count(), parts.C.rows());
    require(s.direct.size(), "direct");
    Array y_hat({inputs.u.rows, s.C.rows()});
    double* out = y_hat.mutable_data();
    released(threads, [&](Execution& run) { respond(s, inputs, out, run); });
    return y_hat;
  });
  module.def("sampled", [](const ModalSystem& parts, const Sampled& acting) {
    const Inputs inputs = inputs_of(acting);
    const ModalSystem continuous = modal_system(parts, inputs.u.count(), parts.C.rows());
    require(continuous.direct.size(), "direct");
    return inputs.grid->sampled(continuous, inputs.u.data);
  });
  module.def("anticipation", [](const Vector& rates, const Sampled& acting) {
    return inputs_of(acting).grid->anticipation(rates);
  });
  module.def("squared_errors", [](const ModalSystem& parts, const Signal& u, const Signal& y,
                                  bool skip_first, int threads) {
    const auto data = record(u, y);
    const ModalSystem system = modal_system(parts, data.first.count(), data.second.count());
    return released(threads, [&](Execution& run) {
      return build->sweeps.squared_errors(system, data.first, {data.second, skip_first}, run);
    });
  });
}

inline void bind_gradients(py::module_& module) {
  module.def("modal_gradient", [](const ModalSystem& parts, const Signal& u, const Signal& y,
                                  bool skip_first, bool whitened, int threads) {
    const auto data = record(u, y);
    const ModalSystem system = modal_system(parts, data.first.count(), data.second.count());
    return released(threads, [&](Execution& run) {
      return build->sweeps.modal_gradient(system, data.first, {data.second, skip_first}, whitened,
                                          run);
    });
  });
  for (const bool by_recursion : {false, true}) {
    module.def(by_recursion ? "recursion_gradient" : "dense_gradient",
               [=](const Matrix& A, const Matrix& B, const Matrix& C, const Array& u,
                   const Array& y, int threads) {
                 const auto data = record(u, y);
                 require(A.rows() == A.cols(), "A");
                 check_system(A.rows(), B, C, data.first.count(), data.second.count());
                 return released(threads, [&](Execution& run) {
                   return by_recursion
                              ? build->algebra.recursion_gradient(A, B, C, data.first, data.second,
                                                                  run)
                              : dense_gradient(*build, A, B, C, data.first, data.second, run);
                 });
               });
  }
  module.def("project_horizontal", [](const Matrix& gaps, const Matrix& B, const Matrix& C,
                                      const Matrix& a, const Matrix& b, const Matrix& c) {
    const Index n = gaps.rows();
    require(has_shape(gaps, n, n) && has_shape(a, n, n), "A and a");
    check_system(n, B, C, b.cols(), c.rows());
    check_system(n, b, c, B.cols(), C.rows());
    return released(1, [&](Execution& run) {
      return build->algebra.project_horizontal(gaps, B, C, {a, b, c}, run);
    });
  });
}

}  // namespace symid::bindings
