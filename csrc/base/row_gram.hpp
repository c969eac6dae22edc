// The Gram matrix of rows that arrive one by one, each as some packs.
#pragma once

#include <vector>

#include "lanes.hpp"

namespace symid {

class RowGram {
 public:
  explicit RowGram(Index packs)
      : packs_(packs), rows_(kRows * packs), sums_(packs * kLanes * packs) {}

  Pack* next_row() {
    if (filled_ == kRows) add_rows();
    return &rows_[filled_++ * packs_];
  }

  Matrix finished(Index size) {
    add_rows();
    Matrix gram(size, size);
    for (Index i = 0; i < size; ++i) {
      for (Index j = 0; j <= i; ++j) {
        gram(i, j) = gram(j, i) = sums_[i * packs_ + j / kLanes][j % kLanes];
      }
    }
    return gram;
  }

 private:
  static constexpr Index kRows = 64;

  void add_rows() {
    for (Index a = 0; a < packs_; ++a) {
      for (Index b = 0; b <= a; b += 2) b < a ? add_tile<2>(a, b) : add_tile<1>(a, b);
    }
    filled_ = 0;
  }

  template <int kWidth>
  void add_tile(Index a, Index b) {
    Pack sum[kLanes][kWidth] = {};
    for (const Pack *row = rows_.data(), *end = row + filled_ * packs_; row < end; row += packs_) {
      const double* left = reinterpret_cast<const double*>(row + a);
      SYMID_UNROLLED for (int i = 0; i < kLanes; ++i) {
        SYMID_UNROLLED for (int j = 0; j < kWidth; ++j) sum[i][j] += left[i] * row[b + j];
      }
    }
    SYMID_UNROLLED for (int i = 0; i < kLanes; ++i) {
      SYMID_UNROLLED for (int j = 0; j < kWidth; ++j) {
        sums_[(a * kLanes + i) * packs_ + b + j] += sum[i][j];
      }
    }
  }

  Index packs_, filled_ = 0;
  std::vector<Pack> rows_, sums_;
};

}  // namespace symid
