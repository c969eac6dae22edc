// The latest inputs, and how they act on a diagonal system over the step to the newest row.
//
// An input is held or joined between its rows, and may be delayed. So its share of a step, and its
// value at the row, are weighted sums of a few past rows. The weights last while the steps repeat.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "types.hpp"

namespace symid {

// Returns the integral of exp(-rate t) from 0 to `span`.
inline double hold_gain(double rate, double span) {
  return rate == 0 ? span : -std::expm1(-rate * span) / rate;
}

// Returns the integral of t exp(-rate t) from 0 to `span`, by its series where that would cancel.
inline double ramp_gain(double rate, double span) {
  const double e = rate * span;
  if (std::abs(e) > 1e-2) return (hold_gain(rate, span) - span * std::exp(-e)) / rate;
  return span * span * (0.5 - e * (1. / 3 - e * (1. / 8 - e * (1. / 30 - e * (1. / 144)))));
}

class InputHistory {
 public:
  InputHistory(const ObservedSystem& system, const RecentRows& rows)
      : m_(system.G.cols()),
        steps_(rows.steps.begin(), rows.steps.end()),
        inputs_(rows.inputs.data(), rows.inputs.data() + rows.inputs.size()),
        depth_(steps_.size()) {}

  // Adds the row that comes a `step` after the last.
  [[gnu::always_inline]] void push(const ObservedSystem& system, Index m, double step,
                                   const double* u) {
    alike_ = step == steps_.back() ? alike_ + 1 : 0;
    if (Index(steps_.size()) > 2 * depth_ + 256) {
      steps_.erase(steps_.begin(), steps_.end() - depth_);
      inputs_.erase(inputs_.begin(), inputs_.end() - depth_ * m_);
    }
    steps_.push_back(step);
    for (Index c = 0; c < m; ++c) inputs_.push_back(u[c]);
    if (alike_ <= depth_) find_taps(system);
  }

  // Adds the inputs' share of the last step to the modes x, and writes the inputs that act now.
  [[gnu::always_inline]] void apply(Index modes, Index m, double* __restrict x,
                                    double* __restrict acting) const {
    const double* __restrict weights = taps_.on_modes.data();
    std::fill_n(acting, m, 0.0);
    for (std::size_t t = 0; t < taps_.inputs.size(); ++t, weights += modes) {
      const double value = inputs_[inputs_.size() - (taps_.lags[t] + 1) * m + taps_.inputs[t]];
      for (Index i = 0; i < modes; ++i) x[i] += weights[i] * value;
      acting[taps_.inputs[t]] += taps_.at_row[t] * value;
    }
  }

  const Taps& taps() const { return taps_; }

  // Returns the rows that a later step can still reach.
  RecentRows recent() const {
    return {Eigen::Map<const Vector>(steps_.data() + steps_.size() - depth_, depth_),
            Eigen::Map<const RowMajorMatrix>(inputs_.data() + inputs_.size() - depth_ * m_, depth_,
                                             m_)};
  }

 private:
  // Works out the taps. Ages count back from the newest row. An input with the delay d acts now
  // with its value of the age d, and over the last step with those of the ages d to d + step.
  // Before the oldest row, it was as in that row.
  void find_taps(const ObservedSystem& system) {
    taps_.inputs.clear(), taps_.lags.clear(), taps_.at_row.clear(), taps_.on_modes.clear();
    const Index rows = steps_.size();
    const double step = steps_.back();
    depth_ = 1;
    for (Index c = 0; c < m_; ++c) {
      const double delay = system.delays[c], rounding = 1e-9 * system.dt * (delay > 0);
      bool has_value = false;
      double age = 0;
      for (Index lag = 0; !has_value || age < delay + step - rounding; ++lag) {
        const bool is_oldest = lag == rows - 1;
        const double length = is_oldest ? INFINITY : steps_[rows - 1 - lag];
        const Interval interval{c, lag, is_oldest ? kBackward : Hold(system.holds[c]), age, length};
        if (!has_value && age + length >= delay - rounding) {
          add_value(system, interval, rounding), has_value = true;
        }
        const double from = std::max(age, delay), to = std::min(age + length, delay + step);
        if (to - from > rounding) add_share(system, interval, from, to);
        age += length, depth_ = std::max(depth_, std::min(lag + 2, rows));
      }
    }
  }

  // The time between the row that is `lag` rows old, and the one before it.
  struct Interval {
    Index input, lag;
    Hold hold;
    double age, length;  // the age is that of the newer row

    // Returns the weight of the older row in the value of some age. The newer one has the rest.
    double older(double at) const {
      return hold == kLinear ? (at - age) / length : hold == kForward;
    }
  };

  void add_value(const ObservedSystem& system, const Interval& interval, double rounding) {
    const double delay = system.delays[interval.input], since = delay - interval.age;
    const double older = since <= rounding                     ? 0
                         : since >= interval.length - rounding ? 1
                                                               : interval.older(delay);
    if (older < 1) taps_.at_row[tap(system, interval.input, interval.lag)] += 1 - older;
    if (older > 0) taps_.at_row[tap(system, interval.input, interval.lag + 1)] += older;
  }

  void add_share(const ObservedSystem& system, const Interval& interval, double from, double to) {
    const auto [c, lag, hold, age, length] = interval;
    const Index n = system.G.rows();
    const Index newer = tap(system, c, lag + (hold == kForward));
    const Index older = tap(system, c, lag + (hold != kBackward));
    for (Index i = 0; i < n; ++i) {
      const double rate = system.rates[i], waited = from - system.delays[c];
      const double scale = system.G(i, c) * (waited > 0 ? std::exp(-rate * waited) : 1);
      const double level = hold_gain(rate, to - from);
      const double ramp = hold == kLinear ? ramp_gain(rate, to - from) / length : 0;
      const double of_older = level * interval.older(from) + ramp;
      taps_.on_modes[older * n + i] += scale * of_older;
      taps_.on_modes[newer * n + i] += scale * (level - of_older);
    }
  }

  // Returns the place of a tap, which is added if it is new. They are asked for by their age.
  Index tap(const ObservedSystem& system, Index input, Index lag) {
    const Index count = taps_.inputs.size();
    for (Index t = std::max<Index>(count - 3, 0); t < count; ++t) {
      if (taps_.inputs[t] == input && taps_.lags[t] == lag) return t;
    }
    taps_.inputs.push_back(input), taps_.lags.push_back(lag), taps_.at_row.push_back(0);
    taps_.on_modes.resize((count + 1) * system.G.rows());
    return count;
  }

  Index m_;
  std::vector<double> steps_, inputs_;  // by row, the oldest first: the step that led to it, and u
  Index depth_;                         // the rows that the taps span
  Index alike_ = 0;                     // the latest steps that have repeated the one before
  Taps taps_;
};

}  // namespace symid
