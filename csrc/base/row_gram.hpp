// The Gram matrix of rows that arrive one by one, each as some packs.
#pragma once

#include <vector>

#include "lanes.hpp"

namespace symid {

class RowGram {
 public:
  explicit RowGram(Index packs)
      : packs_(packs),
        depth_(std::clamp<Index>(kCached / (packs * sizeof(Pack)), 24, 96)),
        rows_(depth_ * packs),
        sums_(packs * kLanes * packs) {}

  // Room for a whole row, of which only the first `used` packs may hold anything but zeros.
  Pack* next_row(Index used) {
    if (filled_ == depth_) add_waiting();
    used_ = std::max(used_, used);
    return &rows_[filled_++ * packs_];
  }

  Pack* next_row() { return next_row(packs_); }

  // Only the packs up to the diagonal. A tile of one pack is slow, so four are split in halves.
  void add_waiting() {
    for (Index a = 0; a < used_; ++a) {
      for (Index b = 0, width; b <= a; b += width) {
        const Index left = a + 1 - b;
        width = left == 4 ? 2 : std::min<Index>(left, 3);
        width == 3 ? add_tile<3>(a, b) : width == 2 ? add_tile<2>(a, b) : add_tile<1>(a, b);
      }
    }
    filled_ = used_ = 0;
  }

  // Without the rows that still wait.
  double operator()(Index i, Index j) const {
    return i < j ? (*this)(j, i) : sums_[i * packs_ + j / kLanes][j % kLanes];
  }

  // Returns the Gram matrix of the first `size` entries of the rows.
  Matrix finished(Index size) {
    add_waiting();
    return Matrix::NullaryExpr(size, size, [this](Index i, Index j) { return (*this)(i, j); });
  }

 private:
  static constexpr Index kCached = 32 * 1024;  // bytes of waiting rows, which the L1 cache holds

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

  Index packs_, depth_;
  Index filled_ = 0, used_ = 0;  // the waiting rows, and their packs
  std::vector<Pack> rows_, sums_;
};

}  // namespace symid
