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

inline constexpr Index kLags = 32, kLagsAtOnce = kSums;

// One output of one experiment, with its missing readings closed up, and zeros on either side.
class Padded {
 public:
  // Copies rows that lie `stride` apart.
  Padded(const double* rows, Index count, Index stride) : stored_(kLags + count + kLags + kLanes) {
    auto own = stored_.segment(kLags, count);
    if (stride == 1) own = Column(rows, count);
    for (Index k = 0; k < count && stride > 1; ++k) own[k] = rows[k * stride];
    const auto is_missing = [](double value) { return value != value; };
    double* first = own.data();
    end_at(is_missing(own.sum()) ? std::remove_if(first, first + count, is_missing) - first
                                 : count);
    stored_.head(kLags).setZero();
  }

  double squared_changes() const {
    const Index count = std::max<Index>(size_ - 1, 0);
    return (stored_.segment(kLags + 1, count) - stored_.segment(kLags, count)).squaredNorm();
  }

  // The loop is bound by its loads, so two lags share each: one of them shifts the other factor.
  void add_products(Index first_lag, double* sums) const {
    constexpr Index kHalf = kLagsAtOnce / 2;
    Pack own[kLagsAtOnce] = {};
    for (const double *x = &stored_[kLags], *end = x + size_; x < end; x += kLanes) {
      const Pack now = loaded(x), earlier = loaded(x - kHalf);
      SYMID_UNROLLED for (Index l = 0; l < kHalf; ++l) {
        const Pack later = loaded(x + first_lag + l);
        own[l] += now * later, own[kHalf + l] += earlier * later;
      }
    }
    for (Index l = 0; l < kLagsAtOnce; ++l) sums[l] += sum_lanes(own[l]);
  }

  void coarsen() {
    double* x = &stored_[kLags];
    const Index size = ceil_div(size_, 4);
    for (Index k = 0; k < size; ++k) {
      x[k] = (x[4 * k] + x[4 * k + 1]) + (x[4 * k + 2] + x[4 * k + 3]);
    }
    end_at(size);
  }

 private:
  void end_at(Index size) { stored_.segment(kLags + (size_ = size), kLags + kLanes).setZero(); }

  Vector stored_;
  Index size_;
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

// Returns the statistics of several experiments' residuals, in which NaN marks a missing reading.
inline Statistics residual_statistics(const std::vector<Channels>& residuals) {
  const Index p = residuals[0].count();
  Statistics found{Vector(p), Vector(p), Vector::Zero(p)};
  for (Index o = 0; o < p; ++o) {
    std::vector<detail::Padded> series;
    Index longest = 0;
    for (const Channels& each : residuals) {
      found.differences[o] += series.emplace_back(each.data + o, each.rows, p).squared_changes();
      longest = std::max(longest, each.rows);
    }
    found.times[o] = detail::correlation_time(series, 2 * (longest / 8 + 1), found.squares[o]);
  }
  return found;
}

}  // namespace symid
