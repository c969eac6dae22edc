// From a family's dynamics to the modes on a summary, and the derivative of that.
#pragma once

#include <cmath>

#include "../inference/family.hpp"
#include "problem.hpp"

namespace symid {

// The summary knows no rates beyond these, where a mode is an integrator or a delay anyway.
struct RateLimits {
  double slowest, fastest;  // logarithms
};

// The simulation error of a family, as it is posed.
struct FamilyProblem {
  const ModalProblem* summary;
  Index order;
  Index nonlinear;  // of its unknowns
  RateLimits limits;
  double state_weight;  // of the prior on the initial states
  double rounding;      // the least cost that a summary can state
  double duration;      // of the longest experiment
};

inline Modes modes_of(const Dynamics& dynamics, const FamilyProblem& posed, const Matrix& own) {
  const Index n = dynamics.rates.size();
  Modes modes{Vector(n), dynamics.G, dynamics.H, dynamics.direct, Matrix::Zero(n, own.cols())};
  for (Index i = 0; i < n; ++i) {
    const double rate = std::max(dynamics.rates[i], std::exp(posed.limits.slowest));
    modes.B.row(i) /= rate;
    modes.log_rates[i] = std::min(std::log(rate), posed.limits.fastest);
  }
  set_own(modes, own, posed.summary->initial_state, posed.summary->own_offsets);
  return modes;
}

// Returns a column for each of the `changes`. The rows are the unknowns of NormalEquations, whose
// direct basis must consist of single entries.
inline Matrix chain(const Dynamics& at, const std::vector<Dynamics>& changes,
                    const RateLimits& limits, const std::vector<Matrix>& direct_basis) {
  const Index n = at.G.rows(), m = at.G.cols(), p = at.H.rows();
  const double slowest = std::exp(limits.slowest), fastest = std::exp(limits.fastest);
  std::vector<Index> entries(direct_basis.size());
  for (std::size_t k = 0; k < entries.size(); ++k) direct_basis[k].reshaped().maxCoeff(&entries[k]);
  Matrix columns(n + n * p + n * m + entries.size(), changes.size());
  for (std::size_t k = 0; k < changes.size(); ++k) {
    const Dynamics& change = changes[k];
    double *log_rates = &columns(0, k), *C = log_rates + n, *B = C + n * p, *direct = B + n * m;
    for (Index i = 0; i < n; ++i) {
      const double rate = std::max(at.rates[i], slowest);
      const double slope = rate > slowest ? change.rates[i] / rate : 0;
      log_rates[i] = rate < fastest ? slope : 0;
      for (Index c = 0; c < m; ++c) B[c * n + i] = (change.G(i, c) - at.G(i, c) * slope) / rate;
    }
    std::copy_n(change.H.data(), n * p, C);
    for (Index entry : entries) *direct++ = change.direct(entry);
  }
  return columns;
}

}  // namespace symid
