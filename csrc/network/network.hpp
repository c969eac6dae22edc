// A drawn RC network as a family: from its parts to its modes, and the derivatives of that.
//
// In the states x = sqrt(C) T the network has F = -C^(-1/2) L C^(-1/2), for its conductance matrix
// L. That is symmetric, so one small eigendecomposition gives the modes. A node without a
// capacitor gets a vanishing one, and its mode is then folded into the feedthrough, which is the
// Schur complement of L. A sensor's lag adds a mode by partial fractions.
#pragma once

#include "../inference/family.hpp"
#include "varying.hpp"

namespace symid {

// See symid_fast/_models/wiring.py. The inputs v are the record's, and then the levels.
struct Wiring {
  Matrix node_parts, branch_parts, drops, leaves, direct, sensed;
  Matrix lag_parts, lagging;  // lags by parts, and by outputs
};

// The unknowns are the logarithms of the free parts' weights, the weights of the open ones, and the
// moves of the free levels, each over its typical size. Any after those do not concern the modes.
struct NetworkUnknowns {
  Vector typical;                 // by part
  std::vector<Index> free, open;  // parts
  Vector levels;
  Matrix level_moves;  // levels by unknowns
  Matrix departures;   // turns the nodes and the lags into the residuals of their initial prior

  Index size() const { return free.size() + open.size() + level_moves.cols(); }
};

// The factors of a network that varies, held at an operating point. They still follow the levels,
// among which are their coefficients.
struct FrozenFactors {
  std::vector<Index> factor_of;                    // by branch, or -1
  std::vector<std::vector<Instruction>> programs;  // of [point; levels]
  Vector point;                                    // the nodes, and then the record's inputs

  // Returns the factor of each branch.
  Vector at(const Vector& levels) const;
};

// normalised = (value - centre) / unit
struct Scaling {
  Vector u_centre, u_unit, y_centre, y_unit;
};

// dx/dt = -diag(rates) x + G v and y = H x + D v, in the user's units.
// The nodes and then the lags are at `temperatures` x + `instant` v.
struct NetworkModes {
  Vector capacitances, rates;
  Matrix basis;  // nodes by modes, of the states
  Matrix temperatures, instant;
  Matrix G, H, D;
  Matrix settled, gains;  // the steady state of the nodes and lags, and of the outputs, by v
  Matrix entries;         // see `Dynamics`
};

class Network : public Family {
 public:
  Network(Wiring wiring, FrozenFactors frozen, NetworkUnknowns unknowns, Scaling scaling)
      : wiring_(std::move(wiring)),
        frozen_(std::move(frozen)),
        unknowns_(std::move(unknowns)),
        scaling_(std::move(scaling)) {}

  Dynamics at(const Vector& x) override;
  std::vector<Dynamics> changes(const Vector& x) override;

  // The latest is kept, since many calls differ only in the levels.
  const NetworkModes& modes(const Vector& x);

  Index size() const { return unknowns_.size(); }

 private:
  Vector levels(const Vector& x) const;
  double branch_weight(Index branch) const;
  NetworkModes diagonalised() const;
  NetworkModes completed(NetworkModes plain, const Vector& weights) const;
  NetworkModes plain_change(Index part, double weight, const Vector& conductances) const;
  NetworkModes change(Index part, double weight, const Vector& conductances) const;
  Vector conductance_changes(const Vector& levels, const Vector& move) const;
  Dynamics normalised(const NetworkModes& modes, const Vector& levels) const;

  Wiring wiring_;
  FrozenFactors frozen_;
  NetworkUnknowns unknowns_;
  Scaling scaling_;
  Vector weights_, factors_;     // of the latest: by part, and by branch
  NetworkModes plain_, latest_;  // with a mode for every node and none for a lag, and completed
};

}  // namespace symid
