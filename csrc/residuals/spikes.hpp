// Readings that leave their neighbours abruptly, and come back as abruptly.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <deque>
#include <utility>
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

// On noise, std::nth_element spends most of its time on mispredicted branches. Lomuto's partition
// has none, so a bounded number of those narrow the range first.
inline double median(std::vector<double>& values) {
  if (values.empty()) return 0;
  double *first = values.data(), *last = first + values.size(), *upper = first + values.size() / 2;
  for (int rounds = 16; rounds && last - first > 32; --rounds) {
    const double pivot = first[(last - first) * rounds / 17];
    double* split = first;
    for (double* next = first; next < last; ++next) {
      std::swap(*next, *split);
      split += *split < pivot;
    }
    if (split == first) break;
    (upper < split ? last : first) = split;
  }
  std::nth_element(first, upper, last);
  return values.size() % 2 ? *upper : (*upper + *std::max_element(values.data(), upper)) / 2;
}

// Borrowed values of one channel, with no gaps.
class Trace {
 public:
  Trace(const double* values, Index size, Index stride, const SpikeRule& rule)
      : values_(values), size_(size), stride_(stride), rule_(rule) {
    std::vector<double> steps;
    steps.reserve(std::min(size, rule.sample));
    for (Index k = 0, skip = 1 + size / rule.sample; k + 1 < size; k += skip) {
      steps.push_back(step(k));
      if (steps.back() > 0) resolution = std::min(resolution, steps.back());
    }
    roughness = 1.048 * median(steps);
  }

  Index size() const { return size_; }
  Trace head(Index rows) const { return {values_, std::min(rows, size_), stride_, rule_}; }

  // Returns the departure of a row from the median of its neighbours.
  double departure(Index k) const {
    // Inserting by min and max has no branches to mispredict, and so is faster than sorting so few.
    lowest_.assign(width() / 2 + 1, INFINITY);
    for (Index i = window_begin(k), end = i + width(); i < end; ++i) {
      double value = at(i);
      for (double& low : lowest_) value = std::max(std::exchange(low, std::min(low, value)), value);
    }
    return at(k) - (lowest_[(width() - 1) / 2] + lowest_[width() / 2]) / 2;
  }

  // Returns a row's departure if that is far beyond both its neighbours' spread and the `scale`,
  // and else 0.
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
      if (first && (first = next_jump(first, jump, execution)) == size()) break;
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

  // The first row from k on that is entered by more than `jump`, or the end.
  Index next_jump(Index k, double jump, Execution& execution) const {
    while (k < size()) {
      if (k % 65536 == 0) execution.check();
      for (const Index end = std::min(size(), (k | 65535) + 1); k < end; ++k) {
        if (step(k - 1) > jump) return k;
      }
    }
    return k;
  }

  Index width() const { return std::min(2 * rule_.longest + 1, size()); }
  Index window_begin(Index k) const {
    return std::clamp<Index>(k - rule_.longest, 0, size() - width());
  }

  const double* values_;
  Index size_, stride_;
  SpikeRule rule_;
  mutable std::vector<double> lowest_;  // the lower half of a window, in order
};

// One output without its missing readings, which are closed up in copies.
class Present {
 public:
  Present(const Channels& y, Index output) : output_(output) {
    for (Index k = 0, p = y.count(); k < y.rows; ++k) {
      if (std::isnan(y.data[k * p + output])) gaps_.push_back(k - gaps_.size());
    }
  }

  // Returns this output's trace of the readings, or of anything else in their shape.
  Trace trace(const Channels& source, const SpikeRule& rule) {
    const Index p = source.count(), size = source.rows - gaps_.size();
    const double* next = source.data + output_;
    if (gaps_.empty()) return {next, size, p, rule};
    double* copy = copies_.emplace_back(size).data();
    for (Index k = 0, gap = 0, gaps = gaps_.size(); gap <= gaps; ++gap) {
      for (const Index end = gap < gaps ? gaps_[gap] : size; k < end; ++k) {
        copy[k] = next[(k + gap) * p];
      }
    }
    return {copy, size, 1, rule};
  }

  Index row(Index k) const {
    return k + (std::upper_bound(gaps_.begin(), gaps_.end(), k) - gaps_.begin());
  }

 private:
  Index output_;
  Rows gaps_;  // for each missing reading, how many are present before it
  std::deque<Vector> copies_;
};

inline Rows spikes_in_errors(const Trace& readings, const Trace& residuals, double floor,
                             Index longest, Execution& execution) {
  Rows rows;
  // Where the output is smooth, a spike of the residual alone is the model's, after a step.
  const bool is_rough = readings.roughness >= 3 * residuals.roughness;
  for (Index k : residuals.spikes(floor, execution)) {
    if (is_rough || readings.departure(k) / residuals.departure(k) > 0.5) rows.push_back(k);
  }
  // A free initial state absorbs what is wrong in the first rows, so those are judged alone.
  const double noise = std::max(readings.roughness, floor);
  for (Index k : readings.head(4 * longest).spikes(noise, execution)) {
    if (k < longest) rows.push_back(k);
  }
  std::sort(rows.begin(), rows.end());
  rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
  return rows;
}

// The rows of each output's spikes that no pulse of an input could explain.
//
// Without `errors` only those far above the output's own movement are found. With them, the
// residuals are judged. `floors` are by output: the least noise that is assumed.
inline std::vector<Rows> find_spikes(const Channels& u, const Channels& y, const Channels* errors,
                                     const Vector& floors, const SpikeRule& rule,
                                     Execution& execution) {
  std::vector<Rows> found(y.count());
  execution.for_each(y.count(), [&](Index o) {
    Present present(y, o);
    const Trace readings = present.trace(y, rule);
    const double floor = std::max(readings.resolution / 2, floors[o]);
    Rows& rows = found[o];
    rows = errors ? spikes_in_errors(readings, present.trace(*errors, rule), floor, rule.longest,
                                     execution)
                  : readings.spikes(floor, execution);
    for (auto& k : rows) k = present.row(k);
    for (Index c = 0; c < u.count() && !rows.empty(); ++c) {
      const Trace input(u.data + c, u.rows, u.count(), rule);
      const auto is_explained = [&](Index k) { return input.has_pulse_at(k); };
      rows.erase(std::remove_if(rows.begin(), rows.end(), is_explained), rows.end());
    }
  });
  return found;
}

}  // namespace symid
