// A network whose parts vary, as the stepper takes it. See symid_fast/_models/stepper.py.
//
// With z = [states, inputs, levels, 0], branch b carries weight_b factor_b(z) (z[plus] - z[minus]).
// A level is a sum of waves, each times an amplitude. A factor's coefficient is a constant level.
#pragma once

#include <vector>

#include "../simulation/system.hpp"

namespace symid {

// One step of a stack machine.
struct Instruction {
  enum Code {  // first those that push, then those of one argument, and then those of two
    kLoad,
    kConstant,
    kNegative,
    kAbsolute,
    kSqrt,
    kExp,
    kLog,
    kLog10,
    kSin,
    kCos,
    kSign,
    kAdd,
    kSubtract,
    kMultiply,
    kDivide,
    kPower,
    kMinimum,
    kMaximum
  } code;
  double operand;  // a place in z, or the constant
};

struct Branch {
  Index plus, minus;
  Index factor;  // or -1
};

struct Entry {
  Index column;
  double value;
};
using SparseRows = std::vector<std::vector<Entry>>;

struct VaryingNetwork {
  Index states, inputs, levels, outputs;
  std::vector<Branch> branches;
  SparseRows leaves;          // states by branches: capacitance dT/dt = -leaves flows
  SparseRows direct, sensed;  // outputs by z, and by branches
  std::vector<Index> waves;   // the level of each. The first are constants, one for each level
  std::vector<std::vector<Instruction>> factors;
  Vector swings;  // by state: the size that its errors are measured against
};

// Borrowed row-major arrays, with a row for each of `count` networks.
struct Variants {
  Index count;
  const double *capacitances, *weights, *amplitudes, *states;
};

// After each row the states move by `gains` times the values of that row, less the outputs if it is
// `feedback`. NaN moves nothing.
struct Nudges {
  const double* values = nullptr;  // K x p x columns: one for all variants, or one for each
  Index columns = 1;
  Matrix gains;  // states x p
  bool is_feedback = false;
};

struct SteppedRows {
  Channels u;
  Course course;
  const double* waves;  // K x waves, each held until the next row
  const double* y;      // null, or K x p with NaN for a missing reading
  Vector weights;       // p, of the errors
  Nudges nudges;
};

struct Stepped {
  // The Gram matrix of the weighted errors of variant 0, and of the others' outputs less its own.
  Matrix gram;
  Vector end;  // the states of variant 0 after the last step
  Index wrong_row = -1,
        wrong_factor = -1;  // the first that was negative or not finite in variant 0
};

}  // namespace symid
