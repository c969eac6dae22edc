// A few filters that stand for all slow ones.
#pragma once

#include <algorithm>
#include <cmath>

#include "../base/types.hpp"

namespace symid::detail {

// Over a time `span`, the sums of any filter slower than that are a polynomial in its rate. So a
// few proxies are run in place of all such filters, and the faster ones as they are.
struct Proxies {
  static constexpr Index kProxies = 12;  // interpolates exp(-s) on [0, 1] to rounding

  Proxies(const Vector& requested, double span)  // ascending
      : slow(slow_count(requested, span)),
        exponents(first_fast() + requested.size() - slow),
        interpolation(RowMajorMatrix::Ones(slow, kProxies)) {
    for (Index j = 0; j < first_fast(); ++j) {  // Chebyshev points
      exponents[j] = (1 - std::cos(EIGEN_PI * (j + 0.5) / kProxies)) / (2 * span);
    }
    exponents.tail(requested.size() - slow) = requested.tail(requested.size() - slow);
    for (Index j = 0; j < first_fast(); ++j) {
      for (Index k = 0; k < kProxies; ++k) {
        if (k == j) continue;
        interpolation.col(j).array() *=
            (requested.head(slow).array() - exponents[k]) / (exponents[j] - exponents[k]);
      }
    }
  }

  // Values for the `count` requested filters, from values for the working ones.
  template <class Value>
  void expand(const Value* working, Index count, Value* requested) const {
    for (Index i = 0; i < slow; ++i) {
      Value sums[3] = {};
      for (Index j = 0; j < kProxies; j += 3) {
        for (Index k = 0; k < 3; ++k) sums[k] += interpolation(i, j + k) * working[j + k];
      }
      requested[i] = sums[0] + sums[1] + sums[2];
    }
    std::copy_n(working + first_fast(), count - slow, requested + slow);
  }

  // Too few are run as they are.
  static Index slow_count(const Vector& requested, double span) {
    const Index count = (requested.array() * span <= 1).count();
    return count > kProxies ? count : 0;
  }

  Index first_fast() const { return slow ? kProxies : 0; }  // among the working filters

  Index slow;  // how many of the requested filters are interpolated
  Vector exponents;
  RowMajorMatrix interpolation;
};

}  // namespace symid::detail
