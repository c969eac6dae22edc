// What the Kalman filter takes and gives. See kalman.hpp.
#pragma once

#include "../base/types.hpp"

namespace symid {

// dz/dt = -diag(rates) z + w and e = H z + v, with white noises w and v.
struct StochasticSystem {
  Vector rates;      // N
  Matrix H;          // p x N
  Matrix intensity;  // N x N, of w
  Vector floor;      // p: the variances of v
  Matrix initial;    // N x N: the covariance of z at row 0, where its mean is zero
};

// Several series of errors that were all measured, or missed, on the same rows.
struct Series {
  const double* values;  // K x p x columns
  const bool* present;   // K x p
  const double* steps;   // from each row to the next
  Index rows, columns;
};

struct Filtered {
  double* innovations;  // K x p x columns: each value less its prediction
  double* variances;    // K x p, of those
  double* states;       // K x N, of column 0 and given its row; or null
};

}  // namespace symid
