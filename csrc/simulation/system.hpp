// What a simulation is given.
#pragma once

#include <cstdint>
#include <numeric>
#include <utility>

#include "../base/types.hpp"

namespace symid {

// x+ = diag(poles) x + B u,  y = C x + direct [u; 1].
struct ModalSystem {
  Vector poles;   // n
  Matrix B, C;    // n x m, p x n
  Matrix direct;  // p x (m + 1), or no columns for the paper's system
  Vector x0;      // n
};

// The inputs between the rows, as pieces of straight lines. Holds and delays are all in here.
struct Course {
  // The first of those between row k and the next, and the one after the last.
  std::pair<Index, Index> pieces_after(Index k) const {
    if (!ends) return {k, k + 1};
    return {k ? ends[k - 1] : 0, ends[k]};
  }
  template <class Visit>
  void after(Index k, Visit visit) const {
    for (auto [piece, end] = pieces_after(k); piece < end; ++piece) visit(piece);
  }
  // Returns the time that the first rows span. The rounding of Eigen's sum would depend on where
  // the steps lie in memory.
  double duration(Index rows) const {
    return std::reduce(steps, steps + pieces_after(rows - 1).second);
  }
  bool has_ramps() const { return first.data != last.data; }

  const double* steps;       // the length of each piece
  Channels first, last;      // the inputs at its two ends
  const std::int64_t* ends;  // per row: the pieces before the next row. Null if there is one each.
};

// The errors of each output.
struct Errors {
  Vector squares, largest_square;
};

// Measured outputs. Rows before `first_row` are left out of the cost.
struct Target {
  Channels y;
  Index first_row;
  bool gaps = true;  // whether NaN is left out as well, or spoils the cost
};

}  // namespace symid
