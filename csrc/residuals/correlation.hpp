// How many residuals are worth one independent sample.
//
// This is Geyer's estimate: the sum of the autocorrelations, taken in pairs of lags up to the first
// pair that is not positive. Where that lies beyond kLags, the sums of four rows take the place of
// the rows. Their autocovariances have the same total, so the work stays linear in the rows.
#pragma once

#include <algorithm>
#include <vector>

#include "../base/lanes.hpp"
#include "statistics.hpp"

namespace symid {

namespace detail {

inline constexpr Index kLags = 32, kLagsAtOnce = 8;

// One output of one experiment, with its missing readings closed up, and zeros after its end.
struct Padded {
  std::vector<double> values;
  Index size = 0;

  void pad() { values.resize(size), values.resize(size + kLags + kLanes); }

  Pack from(Index k) const { return loaded(&values[k]); }

  void add_products(Index first_lag, double* sums) const {
    Pack own[kLagsAtOnce] = {};
    for (Index k = 0; k < size; k += kLanes) {
      SYMID_UNROLLED for (Index l = 0; l < kLagsAtOnce; ++l) own[l] +=
          from(k) * from(k + first_lag + l);
    }
    for (Index l = 0; l < kLagsAtOnce; ++l) sums[l] += sum_lanes(own[l]);
  }

  void coarsen() {
    size = ceil_div(size, 4);
    for (Index k = 0; k < size; ++k) {
      values[k] = (values[4 * k] + values[4 * k + 1]) + (values[4 * k + 2] + values[4 * k + 3]);
    }
    pad();
  }
};

// No lag beyond `most` counts. `squares` gets the sum of the squares.
inline double correlation_time(std::vector<Padded>& series, Index most, double& squares) {
  for (Index block = 1;; block *= 4) {
    double total = 0;
    for (Index first = 0; first < kLags; first += kLagsAtOnce) {
      double sums[kLagsAtOnce] = {};
      for (const Padded& each : series) each.add_products(first, sums);
      if (!first) total = -sums[0];
      if (!first && block == 1) squares = sums[0];
      for (Index l = 0; l < kLagsAtOnce; l += 2) {
        const double pair = sums[l] + sums[l + 1];
        const double share = std::min((double(most) / block - first - l) / 2, 1.0);
        if (pair > 0) total += 2 * pair * share;
        if (!(pair > 0) || share < 1) return total > squares ? total / squares : 1;
      }
    }
    for (Padded& each : series) each.coarsen();
  }
}

}  // namespace detail

// Of the residuals of several experiments, in which NaN marks a missing reading.
inline Statistics residual_statistics(const std::vector<Channels>& residuals) {
  const Index p = residuals[0].count();
  Statistics found{Vector(p), Vector(p), Vector::Zero(p)};
  std::vector<detail::Padded> series(residuals.size());
  for (Index o = 0; o < p; ++o) {
    Index longest = 0;
    for (std::size_t e = 0; e < series.size(); ++e) {
      const Index rows = residuals[e].rows;
      const Eigen::Map<const Vector, 0, Eigen::InnerStride<>> all(residuals[e].data + o, rows,
                                                                  Eigen::InnerStride<>(p));
      series[e].values.resize(rows + detail::kLags + kLanes);
      double* kept = series[e].values.data();
      Eigen::Map<Vector> copy(kept, rows);
      copy = all;
      const auto is_missing = [](double value) { return value != value; };
      const Index size = series[e].size =
          is_missing(copy.sum()) ? std::remove_if(kept, kept + rows, is_missing) - kept : rows;
      if (size > 1) {
        const Eigen::Map<const Vector> earlier(kept, size - 1), later(kept + 1, size - 1);
        found.jumps[o] += (later - earlier).squaredNorm();
      }
      series[e].pad(), longest = std::max(longest, rows);
    }
    found.times[o] = detail::correlation_time(series, 2 * (longest / 8 + 1), found.squares[o]);
  }
  return found;
}

}  // namespace symid
