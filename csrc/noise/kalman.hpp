// The Kalman filter of a diagonal system without inputs. By linearity the inputs' share is a
// simulation, so the filter only ever sees errors, and holds and delays are no concern of it.
//
// The outputs of a row are taken in one by one, which is exact since v is diagonal. The prediction
// of an output therefore uses the earlier outputs of its row. Missing ones are predicted too.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "../base/execution.hpp"
#include "disturbance.hpp"

namespace symid {

// The half of the filter that does not depend on the values.
class KalmanGains {
 public:
  explicit KalmanGains(const StochasticSystem& system)
      : decay(system.rates.size()),
        gains(system.rates.size(), system.H.rows()),
        variances(system.H.rows()),
        system_(system),
        P_(system.initial),
        earlier_(system.rates.size()),
        added_(system.initial) {}

  // To a row with these outputs, which lasts `step`.
  void advance(const bool* present, double step) {
    bool is_same = is_settled_ && step == step_;
    for (Index o = 0; o < variances.size() && is_same; ++o) is_same = present[o] == present_[o];
    if (!is_same) update(present, step);
  }

  Vector decay;
  Matrix gains;  // N x p
  Vector variances;

 private:
  static constexpr double kSettled = 1e-13;  // of the least variance of an innovation

  void update(const bool* present, double step) {
    if (step != step_) discretise(step);
    present_ = present;
    for (Index i = 0; i < decay.size(); ++i) earlier_[i] = P_(i, i);
    for (Index o = 0; o < variances.size(); ++o) observe(o);
    predict();
  }

  // With c = exp(-rate step) - 1, a step adds intensity_ij (1 - (1 + c_i)(1 + c_j)) / (r_i + r_j).
  void discretise(double step) {
    step_ = step;
    const Vector& rates = system_.rates;
    for (Index i = 0; i < rates.size(); ++i) decay[i] = std::expm1(-rates[i] * step);
    for (Index j = 0; j < rates.size(); ++j) {
      for (Index i = 0; i < rates.size(); ++i) {
        const double sum = rates[i] + rates[j];
        const double span =
            std::abs(sum * step) < 1e-9 ? step : -(decay[i] + decay[j] + decay[i] * decay[j]) / sum;
        added_(i, j) = system_.intensity(i, j) * span;
      }
    }
    for (Index i = 0; i < rates.size(); ++i) decay[i] += 1;
  }

  void observe(Index o) {
    const Index n = decay.size();
    double* gain = &gains(0, o);
    double explained = 0;
    for (Index j = 0; j < n; ++j) {
      double sum = 0;
      for (Index i = 0; i < n; ++i) sum += P_(i, j) * system_.H(o, i);
      gain[j] = sum, explained += sum * system_.H(o, j);
    }
    variances[o] = system_.floor[o] + std::max(explained, 0.0);
    const double weight = present_[o] && variances[o] > 0 ? 1 / variances[o] : 0;
    for (Index j = 0; j < n && weight; ++j) {
      for (Index i = 0; i < n; ++i) P_(i, j) -= gain[i] * gain[j] * weight;
    }
    for (Index i = 0; i < n; ++i) gain[i] *= weight;
  }

  void predict() {
    const Index n = decay.size();
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) P_(i, j) = decay[i] * decay[j] * P_(i, j) + added_(i, j);
    }
    is_settled_ = true;
    for (Index i = 0; i < n && is_settled_; ++i) {
      const double change = std::abs(P_(i, i) - earlier_[i]);
      for (Index o = 0; o < variances.size(); ++o) {
        is_settled_ &= change * system_.H(o, i) * system_.H(o, i) <= kSettled * variances[o];
      }
    }
  }

  const StochasticSystem& system_;
  Matrix P_;
  Vector earlier_;  // the diagonal of P a row ago
  Matrix added_;
  const bool* present_ = nullptr;
  double step_ = NAN;
  bool is_settled_ = false;
};

// With kStates > 0 there is one series and that many states, which then stay in registers.
template <Index kStates>
void filter_series(const StochasticSystem& system, const Series& series, const Filtered& out,
                   Execution& execution) {
  const Index n = kStates ? kStates : system.rates.size(), p = system.H.rows();
  const Index columns = kStates ? 1 : series.columns;
  KalmanGains kalman(system);
  std::vector<double> on_heap((n + 1) * columns);
  double on_stack[kStates + 1] = {};
  double* __restrict z = kStates ? on_stack : on_heap.data();
  double* __restrict innovation = z + n * columns;
  for (Index k = 0; k < series.rows; ++k) {
    if (k % 1024 == 0) execution.check();
    kalman.advance(series.present + k * p, series.steps[k]);
    for (Index o = 0, entry = k * p; o < p; ++o, ++entry) {
      for (Index c = 0; c < columns; ++c) innovation[c] = series.values[entry * columns + c];
      for (Index i = 0; i < n; ++i) {
        const double seen = system.H(o, i);
        for (Index c = 0; c < columns; ++c) innovation[c] -= seen * z[i * columns + c];
      }
      for (Index i = 0; i < n && series.present[entry]; ++i) {
        const double gain = kalman.gains(i, o);
        for (Index c = 0; c < columns; ++c) z[i * columns + c] += gain * innovation[c];
      }
      for (Index c = 0; c < columns; ++c) out.innovations[entry * columns + c] = innovation[c];
      out.variances[entry] = kalman.variances[o];
    }
    for (Index i = 0; i < n; ++i) {
      if (out.states) out.states[k * n + i] = z[i * columns];
      const double decay = kalman.decay[i];
      for (Index c = 0; c < columns; ++c) z[i * columns + c] *= decay;
    }
  }
}

inline void kalman_filter(const StochasticSystem& system, const Series& series, const Filtered& out,
                          Execution& execution) {
  const FlushSubnormals flush;
  constexpr std::array by_states{filter_series<0>, filter_series<1>, filter_series<2>,
                                 filter_series<3>, filter_series<4>, filter_series<5>};
  const std::size_t n = system.rates.size();
  by_states[series.columns == 1 && n < by_states.size() ? n : 0](system, series, out, execution);
}

}  // namespace symid
