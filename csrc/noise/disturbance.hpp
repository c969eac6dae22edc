// What the Kalman filter takes and gives. See gains.hpp and likelihood.hpp.
#pragma once

#include "../simulation/inputs.hpp"

namespace symid {

// Borrowed row-major arrays of `count` systems, one after the other. Each is
// dz/dt = -diag(rates) z + w and e = H z + v, with white noises w and v.
//
// With flows, state i of the first half has state i of the second as a further input. The flows
// share one rate, w drives only them, and H sees none of them.
struct StochasticSystems {
  Index count, states, outputs;
  bool has_flows;
  const double* rates;      // N
  const double* H;          // p x N
  const double* intensity;  // N x N, of w
  const double* floor;      // p: the variances of v
  const double* initial;    // N x N: the covariance of z at row 0
};

// Several series that were all measured, or missed, on the same rows.
struct Series {
  const double* values;  // K x p x columns
  const bool* present;   // K x p
  const double* steps;   // from each row to the next
  Index rows, columns;
};

// How the inputs act on each of `count` hypotheses. They drive the first n states.
struct Drives {
  Index count, modes;
  const double* G;       // n x m
  const double* direct;  // p x (m + 1)
  const double* x0;      // n
};

// Where a pass adds up its rows of `errors` (see below) over each `stride` rows of the record.
struct Kept {
  double* sums;  // ceil(K / stride) x p x hypotheses
  Index stride;
};

struct PassOptions {
  double settled;      // the gains are frozen once a row changes them by less than this
  const Kept* kept;    // or null. With it, the Gram matrix `errors` is not formed.
  bool only_gradient;  // see `Pass::gradient`
};

// Sums over the readings. With the innovations e and their variances S, hypothesis 0 has the entry
// e0 / sqrt(S0) in the rows whose Gram matrix is `errors`, and hypothesis h has (e0 - eh) /
// sqrt(S0). In those of `variances` they have e0^2 / S0 - 1 and Sh / S0 - 1.
struct Likelihood {
  Matrix errors, variances;
  double log_variances = 0;
  Index frozen_rows = 0;  // the last ones, if an adjoint sweep can take them
};

}  // namespace symid
