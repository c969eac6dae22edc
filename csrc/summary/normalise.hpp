// A change of the channels' zeros and units, on their Gram matrix. See gram.hpp for its layout.
#pragma once

#include "../base/types.hpp"

namespace symid {

// Returns the Gram matrix of the channels (z + move) scale, with z = [u, 1, y] and m inputs. An
// input's unit-gain filters move by move (1 - f), where f are their free responses.
inline Matrix normalised(Matrix gram, Index m, const Vector& move, const Vector& scale) {
  const Index statics = gram.rows() - move.size(), r = statics / (m + 1), one = statics + m;
  for (int side = 0; side < 2; ++side) {
    for (Index c = 0; c < m; ++c) {
      for (Index j = 0; j < r; ++j) {
        auto filter = gram.col(c * r + j);
        filter = (filter + move[c] * (gram.col(one) - gram.col(m * r + j))) * scale[c];
      }
    }
    for (Index c = 0; c < move.size(); ++c) {
      gram.col(statics + c) = (gram.col(statics + c) + move[c] * gram.col(one)) * scale[c];
    }
    if (!side) gram.transposeInPlace();
  }
  return gram;
}

}  // namespace symid
