// First-order filters ds/dt = -rate s + drive, on blocks of equally many rows.
//
// What a block does to a filter is linear in its rows' drives, so one product with a few weights
// stands for all of them. Only the states then have to be carried from block to block.
#pragma once

#include <algorithm>
#include <cmath>

#include "../base/types.hpp"

namespace symid {

// Each of a block's weights gives two things for each rate: first the state after the block, and
// then the sum over its rows of the state times the row's share.
struct BlockWeights {
  double* of_drives;  // blocks x rows x 2 x rates. A drive is held over the step after its row.
  double* of_states;  // blocks x 2 x rates: of the state before the block
};

// `steps` and `shares` are blocks x rows.
inline void find_block_weights(const Vector& rates, const Channels& steps, const double* shares,
                               const BlockWeights& found) {
  const Index n = rates.size(), rows = steps.count(), size = 2 * n * rows;
  Vector decays(n), gains(n);
  double latest = -1;
  for (Index k = 0; k < steps.rows; ++k) {
    const double *step = steps.data + k * rows, *share = shares + k * rows;
    double *drives = found.of_drives + k * size, *end = found.of_states + 2 * n * k, *sum = end + n;
    if (k && std::equal(step, step + rows, step - rows) &&
        std::equal(share, share + rows, share - rows)) {
      std::copy_n(drives - size, size, drives), std::copy_n(end - 2 * n, 2 * n, end);
      continue;
    }
    std::fill_n(end, n, 1.0), std::fill_n(sum, n, 0.0);
    for (Index j = rows - 1; j >= 0; latest = step[j--]) {
      for (Index i = 0; i < n; ++i) {
        if (step[j] != latest) {
          const double lost = -std::expm1(-rates[i] * step[j]);
          decays[i] = 1 - lost, gains[i] = lost / rates[i];
        }
        drives[2 * n * j + i] = gains[i] * end[i], drives[2 * n * j + n + i] = gains[i] * sum[i];
        end[i] *= decays[i], sum[i] = share[j] + decays[i] * sum[i];
      }
    }
  }
}

// Writes the state before each block, and after the last. A block keeps the share `kept` of it,
// which is blocks x rates, and adds its `ends`, which are blocks x rates x count. The first of the
// `states` is given.
inline void carry_states(const double* kept, const double* ends, Index blocks, Index rates,
                         Index count, double* states) {
  for (Index at = 0; at < blocks * rates; ++at, ends += count, states += count) {
    for (Index s = 0; s < count; ++s) states[rates * count + s] = kept[at] * states[s] + ends[s];
  }
}

}  // namespace symid
