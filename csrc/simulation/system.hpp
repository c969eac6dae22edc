// What a simulation is given.
#pragma once

#include "../base/types.hpp"

namespace symid {

// x+ = diag(poles) x + B u,  y = C x + direct [u; 1].
struct ModalSystem {
  Vector poles;   // n
  Matrix B, C;    // n x m, p x n
  Matrix direct;  // p x (m + 1), or no columns for the paper's system
  Vector x0;      // n
};

// Measured outputs. Rows before `first_row` are left out of the cost.
struct Target {
  Channels y;
  Index first_row;
  bool gaps = true;  // whether NaN is left out as well, or spoils the cost
};

}  // namespace symid
