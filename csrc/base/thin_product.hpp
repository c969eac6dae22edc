// Products with few columns and a short inner dimension. Eigen's product first copies both factors
// into panels, which at these sizes takes longer than the arithmetic.
#pragma once

#include <cstring>

#include "lanes.hpp"

namespace symid {

namespace detail {

template <int Width>
struct Numbers {
  typedef double Type __attribute__((vector_size(Width * sizeof(double))));
};

template <>
struct Numbers<1> {
  using Type = double;
};

// Rows vectors from row i down, in Columns columns from column j. A vector that would pass the last
// row overlaps the one before it.
template <int Width, int Rows, int Columns>
void product_tile(const MatrixView& A, const MatrixView& B, Index i, Index j,
                  Eigen::Ref<Matrix>& out) {
  using Number = typename Numbers<Width>::Type;
  const Index last = std::min(i + (Rows - 1) * Width, A.rows() - Width);
  const auto first_row = [&](int r) { return r + 1 < Rows ? i + r * Width : last; };
  Number sums[Columns][Rows] = {};
  for (Index k = 0; k < A.cols(); ++k) {
    SYMID_UNROLLED for (int r = 0; r < Rows; ++r) {
      Number left;
      std::memcpy(&left, &A.coeffRef(first_row(r), k), sizeof left);
      SYMID_UNROLLED for (int c = 0; c < Columns; ++c) sums[c][r] += left * B.coeffRef(k, j + c);
    }
  }
  SYMID_UNROLLED for (int c = 0; c < Columns; ++c) {
    SYMID_UNROLLED for (int r = 0; r < Rows; ++r) {
      const Number sum = sums[c][r];
      std::memcpy(&out(first_row(r), j + c), &sum, sizeof sum);
    }
  }
}

// Multiplies from row i down, in bands of Rows vectors. A band of A stays in the cache for all
// columns.
template <int Width, int Rows>
void product_bands(const MatrixView& A, const MatrixView& B, Index i, Eigen::Ref<Matrix>& out) {
  for (; A.rows() - i > (Rows - 1) * Width; i += Rows * Width) {
    Index j = 0;
    for (; j + 4 <= B.cols(); j += 4) product_tile<Width, Rows, 4>(A, B, i, j, out);
    for (; j + 2 <= B.cols(); j += 2) product_tile<Width, Rows, 2>(A, B, i, j, out);
    if (j < B.cols()) product_tile<Width, Rows, 1>(A, B, i, j, out);
  }
  if constexpr (Rows > 1) product_bands<Width, Rows - 1>(A, B, i, out);
}

// Multiplies in the widest vectors that the rows fill.
template <int Width, int Rows>
void product(const MatrixView& A, const MatrixView& B, Eigen::Ref<Matrix>& out) {
  if (A.rows() >= Width) return product_bands<Width, Rows>(A, B, 0, out);
  if constexpr (Width > 1) product<Width / 2, Width == 2 ? 1 : 2>(A, B, out);
}

}  // namespace detail

// out = A B
inline void thin_product(const MatrixView& A, const MatrixView& B, Eigen::Ref<Matrix> out) {
  detail::product<kLanes, kSums / 4>(A, B, out);
}

}  // namespace symid
