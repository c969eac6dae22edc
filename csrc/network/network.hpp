// A drawn RC network as a family: from its parts to its modes, and the derivatives of that.
//
// In the states x = sqrt(C) T the network has F = -C^(-1/2) L C^(-1/2), for its conductance matrix
// L. That is symmetric, so one small eigendecomposition gives the modes.
#pragma once

#include "../inference/family.hpp"

namespace symid {

// See symid_fast/_models/wiring.py. The inputs v are the record's, and then the level.
struct Wiring {
  Matrix node_parts, branch_parts, drops, leaves, direct, sensed;
};

// The unknowns are the logarithms of the free parts' weights, the weights of the open ones, and
// perhaps the level, each over its typical size.
struct NetworkUnknowns {
  Vector typical;                 // by part
  std::vector<Index> free, open;  // parts
  double level;                   // known, or else its typical size
  bool is_level_free;
  double departure;  // the deviation of a node's initial temperature

  Index size() const { return free.size() + open.size() + is_level_free; }
};

// normalised = (value - centre) / unit
struct Scaling {
  Vector u_centre, u_unit, y_centre, y_unit;
};

// dx/dt = -diag(rates) x + G v and y = H x + D v, in the user's units.
struct NetworkModes {
  Vector capacitances, rates;
  Matrix basis, temperatures;  // nodes by modes: of the states, and of the nodes
  Matrix G, H, D;
  Matrix settled, gains;  // the steady state of the nodes and of the outputs, by v
};

class Network : public Family {
 public:
  Network(Wiring wiring, NetworkUnknowns unknowns, Scaling scaling)
      : wiring_(std::move(wiring)), unknowns_(std::move(unknowns)), scaling_(std::move(scaling)) {}

  Dynamics at(const Vector& x) override;
  std::vector<Dynamics> changes(const Vector& x) override;

  // The latest is kept, since many calls differ only in the level.
  const NetworkModes& diagonalised(const Vector& x);

  Index size() const { return unknowns_.size(); }

 private:
  double level(const Vector& x) const {
    return unknowns_.level * (unknowns_.is_level_free ? x[x.size() - 1] : 1);
  }
  NetworkModes change(Index part, double weight) const;
  Dynamics normalised(const NetworkModes& modes, double level) const;

  Wiring wiring_;
  NetworkUnknowns unknowns_;
  Scaling scaling_;
  Vector weights_;  // of the latest
  NetworkModes latest_;
};

}  // namespace symid
