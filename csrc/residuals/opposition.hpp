// The score test behind symid_fast/_methods/stages/feedback.py.
#pragma once

#include "../base/lanes.hpp"
#include "../inference/eliminate.hpp"
#include "statistics.hpp"

namespace symid {

// By tiles of three signals by three, whose sums stay in registers.
inline Matrix gram_of(const std::vector<Column>& signals) {
  constexpr Index kTile = 3;
  const Index count = signals.size(), rows = signals[0].size(), rest = rows % kLanes;
  const auto signal = [&](Index i) -> const Column& { return signals[std::min(i, count - 1)]; };
  Matrix gram(count + kTile, count + kTile);
  for (Index a = 0; a < count; a += kTile) {
    for (Index b = 0; b <= a; b += kTile) {
      const double *left[kTile], *right[kTile];
      for (Index i = 0; i < kTile; ++i)
        left[i] = signal(a + i).data(), right[i] = signal(b + i).data();
      Pack sums[kTile][kTile] = {};
      for (Index k = 0; k < rows - rest; k += kLanes) {
        SYMID_UNROLLED for (Index i = 0; i < kTile; ++i) {
          SYMID_UNROLLED for (Index j = 0; j < kTile; ++j) {
            sums[i][j] += loaded(left[i] + k) * loaded(right[j] + k);
          }
        }
      }
      SYMID_UNROLLED for (Index i = 0; i < kTile; ++i) {
        SYMID_UNROLLED for (Index j = 0; j < kTile; ++j) {
          double sum = sum_lanes(sums[i][j]);
          for (Index k = rows - rest; k < rows; ++k) sum += left[i][k] * right[j][k];
          gram(a + i, b + j) = gram(b + j, a + i) = sum;
        }
      }
    }
  }
  return gram.topLeftCorner(count, count);
}

// For each test: the strongest opposition of the last signal to a tested one, in standard errors,
// once the known signals are regressed out of both. The variance is White's, so that a few large
// steps count as few.
inline Vector oppositions(const std::vector<Column>& signals,
                          const std::vector<OppositionTest>& tests) {
  const Index last = signals.size() - 1;
  const Matrix gram = gram_of(signals);
  const auto residual = [&](Index of, Index known) {
    const Matrix weights =
        solve_semidefinite(gram.topLeftCorner(known, known), gram.col(of).head(known));
    Vector left = signals[of];
    for (Index i = 0; i < known; ++i) left -= weights(i) * signals[i];
    return left;
  };
  Vector strengths(tests.size());
  for (std::size_t t = 0; t < tests.size(); ++t) {
    const auto [known, count, share] = tests[t];
    const Vector own = residual(last, known);
    const double energy = own.squaredNorm();
    const bool is_foretold = energy <= 1e-10 * gram(last, last);
    strengths[t] = is_foretold ? 0 : -INFINITY;
    for (Index k = known; k < known + count && !is_foretold; ++k) {
      const Vector other = residual(k, known);
      const double product = own.dot(other), deviation = own.cwiseProduct(other).norm();
      const bool is_large = product * product >= share * energy * other.squaredNorm();
      strengths[t] = std::max(strengths[t], is_large ? -product / (deviation + 1e-300) : 0);
    }
  }
  return strengths;
}

}  // namespace symid
