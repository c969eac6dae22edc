// The half of the Kalman filter that does not depend on the values: the Riccati recursion. A
// Number is a double, or a Pack with another system in each lane.
//
// The outputs of a row are taken in one by one, which is exact since v is diagonal. The prediction
// of an output therefore uses the earlier outputs of its row. Missing ones are predicted too.
#pragma once

#include <cmath>
#include <vector>

#include "transition.hpp"

namespace symid {

inline double first_lane(double value) { return value; }
inline double first_lane(Pack pack) { return pack[0]; }
inline bool is_zero(double value) { return value == 0; }
inline bool is_zero(Pack pack) { return is_equal(pack, Pack{}); }

template <class Number>
class KalmanGains {
 public:
  KalmanGains(const StochasticSystems& all, Index first)
      : n(all.states),
        p(all.outputs),
        transition(all, first),
        H(gathered<Number>(all.H, all.count, p * n, first)),
        gains(p * n),
        variances(p),
        seen(p),
        floor_(gathered<Number>(all.floor, all.count, p, first)),
        P_(gathered<Number>(all.initial, all.count, n * n, first)),
        earlier_(p * n + p) {
    for (Index k = 0; k < p * n; ++k) {
      if (!is_zero(H[k])) seen[k / n].push_back(k % n);
    }
  }

  // To a row with these outputs, which lasts `step`.
  void update(const bool* present, double step) {
    is_repeat_ = is_like_the_last(present, step);
    if (step != step_) transition.set(step_ = step);
    take_in(present_ = present);
    transition.carry(P_.data());
  }

  // Finds the gains of a row with these outputs, and takes the covariance past its readings.
  template <class Flag>
  void take_in(const Flag* present) {
    for (Index k = 0; k < p * n; ++k) earlier_[k] = first_lane(gains[k]);
    for (Index o = 0; o < p; ++o) earlier_[p * n + o] = first_lane(variances[o]);
    for (Index o = 0; o < p; ++o) observe(o, present[o]);
  }

  // Returns the states' covariance, as `Transition::carry` takes it.
  Number* covariance() { return P_.data(); }

  bool has_settled(double share) const { return is_repeat_ && has_still_gains(share); }

  // Whether the last update changed by less than this how much of an innovation goes into each
  // state's share of its output, and the innovations' variances by less than this share.
  bool has_still_gains(double share) const {
    for (Index o = 0; o < p; ++o) {
      const double variance = first_lane(variances[o]);
      if (!(std::abs(variance - earlier_[p * n + o]) <= share * variance)) return false;
    }
    for (Index k = 0; k < p * n; ++k) {
      if (!(std::abs((first_lane(gains[k]) - earlier_[k]) * first_lane(H[k])) <= share))
        return false;
    }
    return true;
  }

  bool is_like_the_last(const bool* present, double step) const {
    bool is_same = step == step_;
    for (Index o = 0; o < p && is_same; ++o) is_same = present[o] == present_[o];
    return is_same;
  }

  const Index n, p;
  Transition<Number> transition;
  const std::vector<Number> H;
  std::vector<Number> gains, variances;  // p x N and p
  std::vector<std::vector<Index>> seen;  // by output: the states with a nonzero entry in H

 private:
  void observe(Index o, bool is_present) {
    Number* __restrict gain = &gains[o * n];
    Number* __restrict P = P_.data();
    const Number* h = &H[o * n];
    for (Index i = 0; i < n; ++i) gain[i] = Number{};
    for (Index j : seen[o]) {
      for (Index i = 0; i < j; ++i) gain[i] += P[j * n + i] * h[j];
      for (Index i = j; i < n; ++i) gain[i] += P[i * n + j] * h[j];
    }
    Number explained{};
    for (Index i : seen[o]) explained += gain[i] * h[i];
    const Number variance = variances[o] = floor_[o] + (explained > 0 ? explained : Number{});
    const Number weight = variance > 0 ? double(is_present) / variance : Number{};
    for (Index j = n - 1; j >= 0; --j) {
      const Number scaled = gain[j] * weight;
      for (Index i = 0; i <= j; ++i) P[j * n + i] -= gain[i] * scaled;
      gain[j] = scaled;
    }
  }

  const std::vector<Number> floor_;
  std::vector<Number> P_;        // one triangle of it is kept up
  std::vector<double> earlier_;  // the gains and the variances a row ago
  const bool* present_ = nullptr;
  double step_ = NAN;
  bool is_repeat_ = false;
};

}  // namespace symid
