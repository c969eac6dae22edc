// The Kalman filter of a diagonal system without inputs. By linearity the inputs' share is a
// simulation, so this filter only ever sees errors, and holds and delays are no concern of it.
#pragma once

#include <vector>

#include "../base/execution.hpp"
#include "gains.hpp"

namespace symid {

inline void kalman_filter(const StochasticSystems& system, const Series& series,
                          const Filtered& out, Execution& execution) {
  const FlushSubnormals flush;
  const Index n = system.states, p = system.outputs, columns = series.columns;
  KalmanGains<double> kalman(system, 0);
  std::vector<double> states(n * columns);
  double* __restrict z = states.data();
  bool is_settled = false;
  for (Index k = 0; k < series.rows; ++k) {
    if (k % 1024 == 0) execution.check();
    if (!is_settled || !kalman.is_like_the_last(series.present + k * p, series.steps[k])) {
      kalman.update(series.present + k * p, series.steps[k]);
      is_settled = kalman.has_settled(1e-13);
    }
    for (Index o = 0, entry = k * p; o < p; ++o, ++entry) {
      for (Index c = 0; c < columns; ++c) {
        double innovation = series.values[entry * columns + c];
        for (Index i = 0; i < n; ++i) innovation -= kalman.H[o * n + i] * z[c * n + i];
        for (Index i = 0; i < n && series.present[entry]; ++i) {
          z[c * n + i] += kalman.gains[o * n + i] * innovation;
        }
        out.innovations[entry * columns + c] = innovation;
      }
      out.variances[entry] = kalman.variances[o];
    }
    if (out.states) std::copy_n(z, n, out.states + k * n);
    for (Index c = 0; c < columns; ++c) {
      for (Index i = 0; i < n; ++i) z[c * n + i] *= kalman.transition.decay[i];
    }
  }
}

}  // namespace symid
