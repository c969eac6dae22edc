// Many weighted regressions on the same few signals, for symid_fast/_methods/inference/spectrum.py.
#pragma once

#include <vector>

#include "../base/thin_product.hpp"

namespace symid {

// Row g holds the pivots D of  X' diag(row g of the weights) X = L D L'. Pivot j is the weighted
// sum of squares that the earlier columns of X leave of column j. Each lane has a row of its own.
inline Matrix weighted_pivots(const Matrix& X, const Matrix& weights) {
  const Index n = X.cols();
  const auto entry = [](Index i, Index j) { return i * (i + 1) / 2 + j; };
  Matrix products(X.rows(), entry(n, 0)), grams(weights.rows(), products.cols());
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) products.col(entry(i, j)) = X.col(i).cwiseProduct(X.col(j));
  }
  thin_product(weights, products, grams);

  Matrix pivots(grams.rows(), n);
  std::vector<Pack> L(grams.cols()), inverses(n), left(n);  // left is a row of L D
  for (Index first = 0; first < grams.rows(); first += kLanes) {
    const auto row = [&](int lane) { return std::min(first + lane, grams.rows() - 1); };
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j <= i; ++j) {
        Pack sum{};
        for (int lane = 0; lane < kLanes; ++lane) sum[lane] = grams(row(lane), entry(i, j));
        for (Index k = 0; k < j; ++k) sum -= left[k] * L[entry(j, k)];
        if (j == i) inverses[i] = 1 / sum;
        left[j] = sum, L[entry(i, j)] = sum * inverses[j];
      }
      for (int lane = 0; lane < kLanes; ++lane) pivots(row(lane), i) = left[i][lane];
    }
  }
  return pivots;
}

}  // namespace symid
