// Readings that leave their neighbours abruptly, and come back as abruptly.
#pragma once

#include <algorithm>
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

// Borrowed values of one channel, with no gaps.
class Trace {
 public:
  Trace(const double* values, Index size, Index stride, const SpikeRule& rule)
      : values_(values), size_(size), stride_(stride), rule_(rule) {
    std::vector<double> steps;
    for (Index k = 0, skip = 1 + size / rule.sample; k + 1 < size; k += skip) {
      steps.push_back(step(k));
      if (steps.back() > 0) resolution = std::min(resolution, steps.back());
    }
    roughness = 1.048 * median(steps);
  }

  Index size() const { return size_; }
  Trace head(Index rows) const { return {values_, std::min(rows, size_), stride_, rule_}; }

  // Of a row from the median of its neighbours.
  double departure(Index k) const {
    window_.resize(width());
    for (Index i = 0, first = window_begin(k); i < width(); ++i) window_[i] = at(first + i);
    return at(k) - median(window_);
  }

  // Its departure, if that is far beyond both the spread of its neighbours and the `scale`. Else 0.
  double excursion(Index k, double scale) const {
    const Index first = window_begin(k);
    const double least = rule_.sigmas * scale, own = at(k);
    Index above = 0, below = 0;  // counting is far cheaper than a median, and rules out most rows
    for (Index i = 0; i < width(); ++i)
      above += at(first + i) > own + least, below += at(first + i) < own - least;
    if (2 * std::max(above, below) < width()) return 0;
    const double size = departure(k), middle = own - size,
                 near = std::abs(size) / rule_.sigmas / 1.483;
    Index within = 0;
    for (Index i = 0; i < width(); ++i) within += std::abs(at(first + i) - middle) < near;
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
    if (k >= size() - rule_.longest && at(k) == at(std::max<Index>(k - 3, 0))) return false;
    return excursion(k, roughness) || excursion(std::max<Index>(k - 1, 0), roughness);
  }

  double roughness;              // the deviation of white noise that has the same median step
  double resolution = INFINITY;  // the smallest step: the last digit, if the values are rounded

 private:
  double at(Index k) const { return values_[k * stride_]; }
  double step(Index k) const { return std::abs(at(k + 1) - at(k)); }
  Index width() const { return std::min(2 * rule_.longest + 1, size()); }
  Index window_begin(Index k) const {
    return std::clamp<Index>(k - rule_.longest, 0, size() - width());
  }

  const double* values_;
  Index size_, stride_;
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
  const Index p = y.count();
  std::vector<Rows> found(p);
  execution.for_each(p, [&](Index o) {
    bool has_gaps = false;
    for (Index k = 0; k < y.rows; ++k) has_gaps |= std::isnan(y.data[k * p + o]);
    Rows present;  // only where there are gaps, which are then closed up in copies
    for (Index k = 0; k < y.rows && has_gaps; ++k) {
      if (!std::isnan(y.data[k * p + o])) present.push_back(k);
    }
    std::vector<double> copies[2];
    const auto trace = [&](const Channels& source, std::vector<double>& copy) {
      for (Index k : present) copy.push_back(source.data[k * p + o]);
      return has_gaps ? Trace(copy.data(), copy.size(), 1, rule)
                      : Trace(source.data + o, y.rows, p, rule);
    };
    const Trace readings = trace(y, copies[0]);
    const double floor = std::max(readings.resolution / 2, floors[o]);
    Rows& rows = found[o];
    if (errors) {
      const Trace residuals = trace(*errors, copies[1]);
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
    for (std::size_t i = 0; i < rows.size() && has_gaps; ++i) rows[i] = present[rows[i]];
  });
  const auto has_any = [](const Rows& rows) { return !rows.empty(); };
  for (Index c = 0; c < u.count() && std::any_of(found.begin(), found.end(), has_any); ++c) {
    const Trace input(u.data + c, u.rows, u.count(), rule);
    for (Rows& rows : found) {
      const auto is_explained = [&](Index k) { return input.has_pulse_at(k); };
      rows.erase(std::remove_if(rows.begin(), rows.end(), is_explained), rows.end());
    }
  }
  return found;
}

}  // namespace symid
