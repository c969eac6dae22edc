// What an observer is made of, and what it remembers. symid_fast/_models/kalman.py has the same.
//
// There are n modes and N states in all, m inputs, p outputs, r readouts and k perturbations. The
// readouts are the outputs, and then any nodes.
#pragma once

#include <vector>

#include "../base/types.hpp"

namespace symid {

using Counts = Eigen::Matrix<Index, Eigen::Dynamic, 1>;

enum Hold { kForward, kBackward, kLinear };

// The inputs drive a simulation, dx/dt = -rates x + G u. Noise drives its errors, dz/dt = -rates z
// + w, whose first n are those of x. The readouts are H (x + z) + direct [u; 1].
struct ObservedSystem {
  Vector rates;              // N
  RowMajorMatrix G;          // n x m
  RowMajorMatrix H, direct;  // r x N, r x (m + 1)
  RowMajorMatrix intensity;  // N x N, of w
  Vector floor;              // p: the variances of the readings' own noise
  Counts holds;              // m
  Vector delays;             // m
  double dt;
  Vector unlogged;  // n: the variance of G u where the inputs are not known
};

// Ways in which the system may be wrong. Each takes one entry of [x; u; 1], less a centre, and
// adds it to the derivatives of the states and to the readouts.
struct Perturbations {
  Counts features;                        // k
  Vector centres;                         // k
  RowMajorMatrix to_states, to_readouts;  // N x k, r x k
};

// See alarm.hpp. Sizes are in standard deviations of an innovation.
struct AlarmRule {
  Vector allowances;      // by kind of cumulative sum
  RowMajorMatrix limits;  // p x kinds
  double clip;
  // The bias that the model's own errors may give an innovation grows with the distance d of
  // [x; u; 1] from the `centre`. Its square is |leverage d|^2 + (trends d)^2 + drifts^2.
  Vector centre;                    // n + m + 1
  RowMajorMatrix leverage, trends;  // as many rows, and p, by as many
  Vector drifts;                    // p
  double largest_bias;
  Vector gates;                  // p
  Index longest_spike, lasting;  // rows
};

struct AlarmState {
  RowMajorMatrix sums;  // p x 2 kinds: upwards and downwards
  Vector accepted;      // p: the last innovation that was no spike
  Counts withheld;      // p: the spikes since then
  Index remaining;      // rows for which the alarm stays on
};

struct RecentRows {
  Vector steps;           // that led to each
  RowMajorMatrix inputs;  // the oldest row first
};

// All is as of the last row.
struct ObserverState {
  Vector simulated, errors;   // x and z
  RowMajorMatrix covariance;  // of z before that row's readings
  Counts present;             // p: whether each was taken in
  bool is_settled;            // so that the covariance holds for another row like it
  RecentRows recent;
  RowMajorMatrix slopes;  // N x k: what each perturbation adds to the errors of the estimate
  Vector features;        // k
  // The Gram matrix of the innovations' slopes and then the innovations, in their deviations. It
  // is what the readings say of the perturbations.
  RowMajorMatrix information;  // k + 1 square
  Index followed;              // the rows that it holds
  AlarmState alarm;
};

// The weights of past inputs in a step. A tap is the value of one input, some rows ago.
struct Taps {
  std::vector<Index> inputs, lags;
  std::vector<double> at_row;    // its share of that input, as it acts at the row
  std::vector<double> on_modes;  // taps x n
};

}  // namespace symid
