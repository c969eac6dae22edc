// Least squares on a few long signals.
#pragma once

#include "../base/execution.hpp"
#include "../base/lanes.hpp"
#include "../inference/eliminate.hpp"
#include "statistics.hpp"

namespace symid {

// Returns the Gram matrix. It works in tiles of three signals by three, whose sums stay in
// registers.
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

// Signal `of`, less its projection on the first `known` signals.
inline Vector residual(const std::vector<Column>& signals, const Matrix& gram, Index of,
                       Index known) {
  const Vector w = solve_semidefinite(gram.topLeftCorner(known, known), gram.col(of).head(known));
  Vector left = signals[of];
  Index i = 0;
  for (; i + 4 <= known; i += 4) {  // four at once spare most of the stores
    left -= (w[i] * signals[i] + w[i + 1] * signals[i + 1]) +
            (w[i + 2] * signals[i + 2] + w[i + 3] * signals[i + 3]);
  }
  for (; i < known; ++i) left -= w[i] * signals[i];
  return left;
}

// Returns the share of the variance of each column of u that a constant and the decays
// exp(-rate t) explain. That of a constant column is 1.
inline Vector decaying_shares(const Vector& t, const Vector& rates, const Matrix& u) {
  const FlushSubnormals flush;
  const Index n = rates.size();
  Matrix all(t.size(), n + u.cols());
  for (Index i = 0; i < n; ++i) all.col(i) = (-rates[i] * t.array()).exp();
  for (Index c = 0; c < u.cols(); ++c) all.col(n + c) = u.col(c).array() - u(0, c);
  std::vector<Column> signals;
  for (auto each : all.colwise())
    each.array() -= each.mean(), signals.emplace_back(each.data(), t.size());
  const Matrix gram = gram_of(signals);
  Vector shares = Vector::Ones(u.cols());
  for (Index c = 0; c < u.cols(); ++c) {
    const double energy = gram(n + c, n + c);
    if (energy > 0) shares[c] -= residual(signals, gram, n + c, n).squaredNorm() / energy;
  }
  return shares;
}

}  // namespace symid
