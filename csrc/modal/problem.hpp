// The least-squares problem of the modal fit, posed on Gram matrices (see gram.hpp).
//
// The model is y_hat = sum_i C_i s_i + direct [u; 1], where s_i = sum_c B_ic x_c(rate_i) +
// x0_i f(rate_i) is the signal of mode i. Since the filters have unit gain, C B is the steady-state
// gain of the modes. They start from a part's `before`, and x0 is the departure from that.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "../inference/landscape.hpp"

namespace symid {

struct Modes {
  Vector log_rates;     // n
  Matrix B, C;          // n x m, p x n
  Matrix direct;        // p x (m + 1): [D offset]
  Matrix x0;            // n x experiments
  Matrix offsets = {};  // p x experiments: their own, if they have any
};

// Takes the initial states and the offsets from the experiments' own unknowns.
inline void set_own(Modes& modes, const Matrix& own, bool initial_state, bool own_offsets) {
  if (initial_state) modes.x0 = own.topRows(modes.x0.rows());
  if (own_offsets) modes.offsets = own.bottomRows(modes.direct.rows());
}

// The rows of one experiment on which a set of outputs was measured.
struct Part {
  Eigen::Map<const Matrix> gram;  // N x N
  Index experiment;
  Vector outputs;  // p: 1 for an output that these rows count for, else 0
  Vector before;   // m: the inputs that the filters were in equilibrium with before row 0
};

// The priors of ModalFit, in a form that costs it nothing. All weights follow the noise level, so
// they vanish on clean records.
struct ModalPriors {
  double ridge;             // on each mode's own energy: modes must not cancel each other
  double state_ridge;       // on the square of each x0: it must not cancel the offset
  double rate_weight;       // on the squared distance of a log rate from [slow, fast]
  double slow, fast;        // the log rates that the record resolves
  double slowest, fastest;  // hard bounds

  double excess(double log_rate) const { return log_rate - std::clamp(log_rate, slow, fast); }
  double cost(double log_rate) const { return rate_weight * std::pow(excess(log_rate), 2); }
  double stiffness(double log_rate) const { return excess(log_rate) == 0 ? 0 : rate_weight; }
};

class Interpolation;

// A steady-state gain that the user knows. It is one more equation, of great weight.
struct KnownGain {
  Index output, input;
  double value, weight;

  double error(const Modes& modes) const {
    return value - modes.C.row(output).dot(modes.B.col(input)) - modes.direct(output, input);
  }
};

struct ModalProblem {
  std::shared_ptr<const Interpolation> bank;
  std::vector<Part> parts;  // in order of experiment
  Index m, p;
  bool initial_state, own_offsets;   // are unknowns of each experiment
  std::vector<Matrix> direct_basis;  // [D offset] is a combination of these
  Vector tie;                        // empty, or the reciprocal constraint B = C' diag(tie)
  std::vector<KnownGain> known;
  // Handed in, since Eigen's solver is too slow to compile once for each instruction set.
  Vector (*leading_eigenvector)(const Matrix& symmetric);
  // Handed in by the build of the sweeps, whose vectors may be wider than the algebra's.
  void (*product)(const MatrixView&, const MatrixView&, Eigen::Ref<Matrix> out);

  Index experiments() const { return parts.back().experiment + 1; }
  Index own(Index n) const { return initial_state * n + own_offsets * p; }
  bool reciprocal() const { return tie.size() > 0; }
};

// How a new mode is sought.
struct Growth {
  Vector grid;       // the log rates at which it is tried
  Index tries;       // of those, how many are followed,
  Stopping briefly;  // and how far, before the best goes on
};

struct Solution {
  Modes modes;
  Descent descent;
};

// See normal_equations.hpp.
struct ModalEquations {
  Matrix system;
  std::vector<Matrix> couplings;
};

}  // namespace symid
