// Readings that leave their neighbours abruptly, and come back as abruptly.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "../base/execution.hpp"

namespace symid {

// Its values are given, with their reasons, in symid_fast/_data/spikes.py.
struct SpikeRule {
  Index longest;
  double sigmas, abrupt;
  Index sample;
};

using Rows = std::vector<std::int64_t>;

inline double median(std::vector<double>& values) {
  if (values.empty()) return 0;
  const auto upper = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), upper, values.end());
  return values.size() % 2 ? *upper : (*upper + *std::max_element(values.begin(), upper)) / 2;
}

// The values of one channel, with no gaps.
class Trace {
 public:
  Trace(std::vector<double> values, const SpikeRule& rule)
      : values_(std::move(values)), rule_(rule) {
    std::vector<double> steps;
    for (Index k = 0, stride = 1 + size() / rule.sample; k + 1 < size(); k += stride) {
      steps.push_back(step(k));
      if (steps.back() > 0) resolution = std::min(resolution, steps.back());
    }
    roughness = 1.048 * median(steps);
  }

  Index size() const { return values_.size(); }

  Trace head(Index rows) const {
    return {{values_.begin(), values_.begin() + std::min(rows, size())}, rule_};
  }

  // Of a row from the median of its neighbours.
  double departure(Index k) const {
    window_.assign(window_begin(k), window_begin(k) + width());
    return values_[k] - median(window_);
  }

  // Its departure, if that is far beyond both the spread of its neighbours and the `scale`. Else 0.
  double excursion(Index k, double scale) const {
    const double* window = window_begin(k);
    const double least = rule_.sigmas * scale, own = values_[k];
    Index above = 0, below = 0;  // counting is far cheaper than a median, and rules out most rows
    for (Index i = 0; i < width(); ++i)
      above += window[i] > own + least, below += window[i] < own - least;
    if (2 * std::max(above, below) < width()) return 0;
    const double size = departure(k), middle = own - size,
                 near = std::abs(size) / rule_.sigmas / 1.483;
    Index within = 0;
    for (Index i = 0; i < width(); ++i) within += std::abs(window[i] - middle) < near;
    return std::abs(size) > least && 2 * within > width() ? std::abs(size) : 0;
  }

  // Runs of such rows that are entered and left by a jump. Any other is a transient. The noise is
  // taken as at least `floor`.
  Rows spikes(double floor, Execution& execution) const {
    const double scale = std::max(roughness, floor), jump = rule_.abrupt * rule_.sigmas * scale;
    Rows found;
    if (size() <= rule_.longest) return found;
    for (Index first = 0; first < size(); ++first) {
      if (first % 65536 == 0) execution.check();
      if (first && !(step(first - 1) > jump)) continue;
      const double entered = excursion(first, scale);
      if (!entered || (first && excursion(first - 1, scale))) continue;
      Index last = first;
      double left = entered;
      for (double next; last + 1 < size() && (next = excursion(last + 1, scale)); ++last)
        left = next;
      const bool is_abrupt = (!first || step(first - 1) > rule_.abrupt * entered) &&
                             (last + 1 == size() || step(last) > rule_.abrupt * left);
      for (; is_abrupt && first < last; ++first) found.push_back(first);
      if (is_abrupt) found.push_back(last);
      first = last;
    }
    return found;
  }

  // Whether there is a pulse at this row or just before. So near the end a step cannot be told from
  // a pulse, and counts only if it has just come.
  bool has_pulse_at(Index k) const {
    if (k >= size() - rule_.longest && values_[k] == values_[std::max<Index>(k - 3, 0)])
      return false;
    return excursion(k, roughness) || excursion(std::max<Index>(k - 1, 0), roughness);
  }

  double roughness;              // the deviation of white noise that has the same median step
  double resolution = INFINITY;  // the smallest step: the last digit, if the values are rounded

 private:
  double step(Index k) const { return std::abs(values_[k + 1] - values_[k]); }
  Index width() const { return std::min(2 * rule_.longest + 1, size()); }
  const double* window_begin(Index k) const {
    return &values_[std::clamp<Index>(k - rule_.longest, 0, size() - width())];
  }

  std::vector<double> values_;
  SpikeRule rule_;
  mutable std::vector<double> window_;
};

// The rows of each output's spikes that no pulse of an input could explain.
//
// Without `errors` only those far above the output's own movement are found. With them, the
// residuals are judged. `floors` are by output: the least noise that is assumed.
inline std::vector<Rows> find_spikes(const Channels& u, const Channels& y, const Channels* errors,
                                     const Vector& floors, const SpikeRule& rule,
                                     Execution& execution) {
  // Those of a channel's values that stand beside one of output o.
  const auto trace = [&](const Channels& source, Index c, Index o) {
    std::vector<double> values;
    values.reserve(source.rows);
    for (Index k = 0; k < source.rows; ++k) {
      if (o < 0 || !std::isnan(y.data[k * y.count() + o]))
        values.push_back(source.data[k * source.count() + c]);
    }
    return Trace(std::move(values), rule);
  };
  std::vector<Rows> found(y.count());
  execution.for_each(y.count(), [&](Index o) {
    const Trace readings = trace(y, o, o);
    const double floor = std::max(readings.resolution / 2, floors[o]);
    Rows& rows = found[o];
    if (errors) {
      const Trace residuals = trace(*errors, o, o);
      for (Index k : residuals.spikes(floor, execution)) {
        // Where the output is smooth, a spike of the residual alone is the model's, after a step.
        const bool is_rough = readings.roughness >= 3 * residuals.roughness;
        if (is_rough || readings.departure(k) / residuals.departure(k) > 0.5) rows.push_back(k);
      }
      // A free initial state absorbs what is wrong in the first rows, so those are judged alone.
      for (Index k :
           readings.head(4 * rule.longest).spikes(std::max(readings.roughness, floor), execution)) {
        if (k < rule.longest) rows.push_back(k);
      }
      std::sort(rows.begin(), rows.end());
      rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
    } else {
      rows = readings.spikes(floor, execution);
    }
    std::size_t next = 0;  // from readings back to rows
    for (Index k = 0, reading = 0; next < rows.size(); ++k) {
      if (!std::isnan(y.data[k * y.count() + o]) && reading++ == rows[next]) rows[next++] = k;
    }
  });
  const auto has_any = [](const Rows& rows) { return !rows.empty(); };
  for (Index c = 0; c < u.count() && std::any_of(found.begin(), found.end(), has_any); ++c) {
    const Trace input = trace(u, c, -1);
    for (Rows& rows : found) {
      const auto is_explained = [&](Index k) { return input.has_pulse_at(k); };
      rows.erase(std::remove_if(rows.begin(), rows.end(), is_explained), rows.end());
    }
  }
  return found;
}

}  // namespace symid
