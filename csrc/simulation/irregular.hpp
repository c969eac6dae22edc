// Simulation on irregular time stamps. The input is a straight line over each step, which is exact.
#pragma once

#include <array>

#include "../base/execution.hpp"
#include "exact_step.hpp"

namespace symid {

namespace detail {

// kPacks is the number of packs that hold the modes, or 0 for any.
template <Index kPacks>
void follow_course(const ModalSystem& continuous, const Channels& u, const Course& course,
                   double* __restrict y_hat, Execution& execution) {
  const Index m = u.count(), p = continuous.C.rows();
  const Index packs = kPacks ? kPacks : ceil_div(continuous.poles.size(), kLanes);
  const RowMajorMatrix direct = continuous.direct;
  std::vector<Pack> G, H, states = packed(continuous.x0);
  for (Index c = 0; c < m; ++c) {
    for (const Pack& pack : packed(continuous.B.col(c))) G.push_back(pack);
  }
  for (Index o = 0; o < p; ++o) {
    for (const Pack& pack : packed(continuous.C.row(o))) H.push_back(pack);
  }
  const auto drive = [&, G = G.data()](const double* inputs, Index i) {
    Pack sum = G[i] * inputs[0];
    for (Index c = 1; c < m; ++c) sum += G[c * packs + i] * inputs[c];
    return sum;
  };
  std::array<Pack, kPacks> in_registers;
  std::copy_n(states.begin(), kPacks, in_registers.begin());
  Pack* x = kPacks ? in_registers.data() : states.data();
  ExactStep step(continuous.poles, course);
  for (Index k = 0; k < u.rows; ++k) {
    if (k % 4096 == 0) execution.check();
    for (Index o = 0; o < p; ++o) {
      Pack by_modes = H[o * packs] * x[0];
      for (Index i = 1; i < packs; ++i) by_modes += H[o * packs + i] * x[i];
      const double *weights = &direct(o, 0), *inputs = u.data + k * m;
      double sum = weights[m];
      for (Index c = 0; c < m; ++c) sum += weights[c] * inputs[c];
      y_hat[k * p + o] = sum + sum_lanes(by_modes);
    }
    for (auto [piece, end] = course.pieces_after(k); piece < end; ++piece) {
      step.set(piece);
      for (Index i = 0; i < packs; ++i) {
        const Pack first = drive(course.first.data + piece * m, i);
        Pack added = step.gain[i] * first;
        if (course.has_ramps())
          added += step.ramp[i] * (drive(course.last.data + piece * m, i) - first);
        x[i] += step.change[i] * x[i] + added;
      }
    }
  }
}

}  // namespace detail

// dx/dt = -diag(rates) x + G course,  y = H x + direct [u; 1]. Writes K x p to y_hat. The inputs
// are read as they are stored.
inline void simulate_irregular(const ModalSystem& continuous, const Channels& u,
                               const Course& course, double* y_hat, Execution& execution) {
  const FlushSubnormals flush;
  constexpr std::array by_packs{detail::follow_course<0>, detail::follow_course<1>,
                                detail::follow_course<2>};
  const std::size_t packs = ceil_div(continuous.poles.size(), kLanes);
  by_packs[packs < by_packs.size() ? packs : 0](continuous, u, course, y_hat, execution);
}

}  // namespace symid
