// Simulation on irregular time stamps. The input is a straight line over each step, which is exact.
#pragma once

#include "../base/execution.hpp"
#include "exact_step.hpp"

namespace symid {

// dx/dt = -diag(rates) x + G course,  y = H x + direct [u; 1]. Writes K x p to y_hat.
inline void simulate_irregular(const ModalSystem& continuous, const Channels& u,
                               const Course& course, double* y_hat, Execution& execution) {
  const FlushSubnormals flush;
  const Matrix& direct = continuous.direct;
  const Index m = u.count(), p = continuous.C.rows();
  std::vector<std::vector<Pack>> G, H;
  for (Index c = 0; c < m; ++c) G.push_back(packed(continuous.B.col(c)));
  for (Index o = 0; o < p; ++o) H.push_back(packed(continuous.C.row(o)));
  ExactStep step(continuous.poles, course);
  std::vector<Pack> x = packed(continuous.x0);
  for (Index k = 0; k < u.rows; ++k) {
    if (k % 1024 == 0) execution.check();
    for (Index o = 0; o < p; ++o) {
      Pack by_modes{};
      for (std::size_t i = 0; i < x.size(); ++i) by_modes += H[o][i] * x[i];
      double sum = direct(o, m);
      for (Index c = 0; c < m; ++c) sum += direct(o, c) * u(k, c);
      y_hat[k * p + o] = sum + sum_lanes(by_modes);
    }
    course.after(k, [&](Index piece) {
      step.set(piece);
      for (std::size_t i = 0; i < x.size(); ++i) {
        Pack first{}, last{};
        for (Index c = 0; c < m; ++c) first += G[c][i] * course.first(piece, c);
        Pack added = step.gain[i] * first;
        if (course.has_ramps()) {
          for (Index c = 0; c < m; ++c) last += G[c][i] * course.last(piece, c);
          added += step.ramp[i] * (last - first);
        }
        x[i] += step.change[i] * x[i] + added;
      }
    });
  }
}

}  // namespace symid
