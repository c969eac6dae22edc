// Products with few columns and a short inner dimension. Eigen's product first copies both factors
// into panels, which at these sizes takes longer than the arithmetic.
#pragma once

#include <cstring>

#include "lanes.hpp"

namespace symid {

namespace detail {

using Factor = Eigen::Ref<const Matrix>;

// Rows Numbers from row i down, in Columns columns from column j.
template <class Number, int Rows, int Columns>
void product_tile(const Factor& A, const Factor& B, Index i, Index j, Eigen::Ref<Matrix>& out) {
  constexpr Index kWidth = sizeof(Number) / sizeof(double);
  Number sums[Columns][Rows] = {};
  for (Index k = 0; k < A.cols(); ++k) {
    SYMID_UNROLLED for (int r = 0; r < Rows; ++r) {
      Number left;
      std::memcpy(&left, &A.coeffRef(i + r * kWidth, k), sizeof left);
      SYMID_UNROLLED for (int c = 0; c < Columns; ++c) sums[c][r] += left * B.coeffRef(k, j + c);
    }
  }
  SYMID_UNROLLED for (int c = 0; c < Columns; ++c) {
    SYMID_UNROLLED for (int r = 0; r < Rows; ++r) {
      const Number sum = sums[c][r];
      std::memcpy(&out(i + r * kWidth, j + c), &sum, sizeof sum);
    }
  }
}

// The last tile overlaps the one before it.
template <class Number, int Rows, int Columns>
void product_columns(const Factor& A, const Factor& B, Index j, Eigen::Ref<Matrix>& out) {
  constexpr Index kHeight = Rows * sizeof(Number) / sizeof(double);
  for (Index i = 0; i < A.rows(); i += kHeight) {
    product_tile<Number, Rows, Columns>(A, B, std::min(i, A.rows() - kHeight), j, out);
  }
}

template <int Columns>
void product_columns(const Factor& A, const Factor& B, Index j, Eigen::Ref<Matrix>& out) {
  constexpr int kRows = Columns == 4 ? 2 : 4;
  if (A.rows() >= kRows * kLanes) return product_columns<Pack, kRows, Columns>(A, B, j, out);
  if (A.rows() >= kLanes) return product_columns<Pack, 1, Columns>(A, B, j, out);
  product_columns<double, 1, Columns>(A, B, j, out);
}

}  // namespace detail

// out = A B
inline void thin_product(const detail::Factor& A, const detail::Factor& B, Eigen::Ref<Matrix> out) {
  Index j = 0;
  for (; j + 4 <= B.cols(); j += 4) detail::product_columns<4>(A, B, j, out);
  for (; j + 2 <= B.cols(); j += 2) detail::product_columns<2>(A, B, j, out);
  if (j < B.cols()) detail::product_columns<1>(A, B, j, out);
}

}  // namespace symid
