// First-order filters ds/dt = -rate s + drive, on blocks of equally many rows.
//
// The filters' work within each block is done once for a few signals. Any combination of those
// whose coefficients are constant in each block then only needs its state carried from block to
// block.
#pragma once

#include <algorithm>
#include <cmath>

#include "../base/types.hpp"

namespace symid {

// What the filters make of each block alone. The last of the signals stands for the free response
// from a state of 1, and the others start from zero. Both are signals + 1 x blocks x rates.
struct BlockResponses {
  double* ends;   // the state after the block
  double* means;  // the sum over its rows of the state times the row's share
};

// `steps` and `shares` are blocks x rows, and `drives` is signals x blocks x rows. A drive is held
// over the step after its row.
inline void filter_blocks(const Vector& rates, const Channels& steps, const double* shares,
                          const double* drives, Index signals, const BlockResponses& found) {
  const Index n = rates.size(), blocks = steps.rows, rows = steps.count();
  Matrix to_end(rows, n), to_mean(rows, n);  // the weights of a block's drives
  Vector free_end(n), free_mean(n), decays(n), gains(n);
  double latest = -1;
  for (Index k = 0; k < blocks; ++k) {
    const double *step = steps.data + k * rows, *share = shares + k * rows;
    if (!k || !std::equal(step, step + rows, step - rows) ||
        !std::equal(share, share + rows, share - rows)) {
      free_end.setOnes(), free_mean.setZero();
      for (Index j = rows - 1; j >= 0; --j) {
        for (Index i = 0; i < n; ++i) {
          if (step[j] != latest) {
            const double lost = -std::expm1(-rates[i] * step[j]);
            decays[i] = 1 - lost, gains[i] = lost / rates[i];
          }
          to_end(j, i) = gains[i] * free_end[i], to_mean(j, i) = gains[i] * free_mean[i];
          free_end[i] *= decays[i], free_mean[i] = share[j] + decays[i] * free_mean[i];
        }
        latest = step[j];
      }
    }
    for (Index s = 0; s <= signals; ++s) {
      const Eigen::Map<const Vector> drive(drives + (s * blocks + k) * rows,
                                           s < signals ? rows : 0);
      for (Index i = 0, at = (s * blocks + k) * n; i < n; ++i, ++at) {
        found.ends[at] = s < signals ? to_end.col(i).dot(drive) : free_end[i];
        found.means[at] = s < signals ? to_mean.col(i).dot(drive) : free_mean[i];
      }
    }
  }
}

// Writes the state before each block, where a block keeps the share `kept` of it and adds its
// `ends`. `kept` is blocks x rates, and the others are count x blocks x rates.
inline void carry_states(const double* kept, Index blocks, Index n, const double* ends, Index count,
                         double* states) {
  for (Index s = 0; s < count; ++s, ends += blocks * n, states += blocks * n) {
    std::fill_n(states, n, 0.0);
    for (Index at = 0; at < (blocks - 1) * n; ++at)
      states[at + n] = kept[at] * states[at] + ends[at];
  }
}

}  // namespace symid
