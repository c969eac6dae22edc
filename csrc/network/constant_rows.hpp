// A small network over rows on which no factor changes, with a variant of it in each lane.
//
// It is then a sampled linear system, driven by the inputs and the waves. All is measured from the
// first of those rows, so that no large temperatures have to cancel.
#pragma once

#include <array>
#include <vector>

#include "../base/lanes.hpp"
#include "varying.hpp"

namespace symid {

template <Index kStates>
class ConstantRows {
 public:
  static constexpr Index kTile = 8;  // rows, whose sums stay in registers

  ConstantRows(const VaryingNetwork& network, const SteppedRows& rows)
      : rows_(rows),
        m_(network.inputs),
        p_(network.outputs),
        waves_(network.waves.size()),
        signals_(m_ + waves_ - network.levels),
        changes_(signals_ * kTile) {
    coefficients.resize((kStates + p_) * columns());
  }

  Index columns() const { return kStates + signals_ + 1; }

  void begin_at(Index row) { first_ = row, moved = {}; }

  // Over up to a tile of rows. Writes each output `stride` after the last, for a whole tile.
  void run(Index first, Index count, Pack* __restrict outputs, Index stride) {
    for (Index s = 0; s < signals_; ++s) {
      const Index width = s < m_ ? m_ : waves_;
      const double* column = s < m_ ? rows_.u.data + s : rows_.waves + waves_ - (signals_ - s);
      const double origin = column[first_ * width], *values = column + first * width;
      SYMID_UNROLLED for (Index t = 0; t < kTile; ++t) {
        changes_[s * kTile + t] = values[std::min(t, count - 1) * width] - origin;
      }
    }
    std::array<Tile, kStates> x;
    for (Index i = 0; i < kStates; ++i) x[i] = driven(i);
    auto now = moved;
    SYMID_UNROLLED for (Index t = 0; t < kTile; ++t) {  // each drive gives way to its state
      auto next = now;
      for (Index i = 0; i < kStates; ++i) {
        next[i] += x[i][t];
        for (Index j = 0; j < kStates; ++j) next[i] += coefficients[i * columns() + j] * now[j];
      }
      for (Index i = 0; i < kStates; ++i) x[i][t] = now[i];
      if (t < count) now = next;
    }
    moved = now;
    for (Index o = 0; o < p_; ++o) {
      Tile y = driven(kStates + o);
      const Pack* slopes = &coefficients[(kStates + o) * columns()];
      SYMID_UNROLLED for (Index t = 0; t < kTile; ++t) {
        for (Index j = 0; j < kStates; ++j) y[t] += slopes[j] * x[j][t];
        outputs[(t * p_ + o) * stride] = y[t];
      }
    }
  }

  // A row for the move of each state in a step, and then for each output. The columns are the
  // slopes by the states, the inputs and the waves that vary, and then the value in the first row.
  std::vector<Pack> coefficients;
  std::array<Pack, kStates> moved{};  // the states, since the first row

 private:
  using Tile = std::array<Pack, kTile>;

  // A row of the coefficients, without the states' share.
  [[gnu::always_inline]] Tile driven(Index r) const {
    const Pack* slopes = &coefficients[r * columns() + kStates];
    Tile sums;
    SYMID_UNROLLED for (Index t = 0; t < kTile; ++t) sums[t] = slopes[signals_];
    for (Index s = 0; s < signals_; ++s) {
      SYMID_UNROLLED for (Index t = 0; t < kTile; ++t) sums[t] +=
          slopes[s] * changes_[s * kTile + t];
    }
    return sums;
  }

  const SteppedRows& rows_;
  const Index m_, p_, waves_, signals_;
  std::vector<double> changes_;  // of the signals since the first row, by a tile of rows
  Index first_ = 0;
};

}  // namespace symid
