// What moves a system besides its inputs. The tables of these unknowns, in the same order, are in
// shocks.py and node_noise.py of symid_fast/_methods/families.
#pragma once

#include <variant>
#include <vector>

#include "../inference/family.hpp"

namespace symid {

// White noise drives a system's modes and some further states, the drifts, which only add to the
// outputs. Each reading has white noise of its own besides.
struct Disturbance {
  Vector rates;            // of the drifts
  Matrix H;                // outputs by drifts
  Matrix intensity;        // of the noise on the modes, and then on the drifts
  Vector floor;            // the variance of each output's readings
  bool has_flows = false;  // drift i is an input of mode i instead: see `StochasticSystems`
};

// One white noise drives some modes and a drift on each output, each by a weight of either sign.
// That holds an unlogged input that wanders, noise on the states, a wandering sensor, and every mix
// of them. With several outputs, each drift has a noise of its own too.
struct Shocks {
  std::vector<Index> driven;  // modes
  double dt;                  // sizes are deviations in this time

  Index size(Index p) const { return 3 * p + 1 + driven.size() + p * (p > 1); }
  bool suits(const Dynamics& system) const;
  Disturbance at(const double* unknowns, const Dynamics& system) const;
};

// An unlogged flow z into each node, with dz/dt = -fading z + w. They all fade alike, so their
// shares in each mode are flows of the same kind.
struct NodeNoise {
  Index nodes;
  double swing, dt;  // sizes are the shares of that temperature by which a node moves in this time

  Index size(Index p) const { return nodes + p + 1; }
  bool suits(const Dynamics& system) const { return system.entries.cols() == nodes; }
  Disturbance at(const double* unknowns, const Dynamics& system) const;
};

using NoiseModel = std::variant<Shocks, NodeNoise>;

// One of the StochasticSystems of disturbance.hpp.
struct StochasticSystem {
  Vector rates;
  Matrix H, intensity;
  Vector floor;
  Matrix initial;
};

// The disturbance with the modes that it drives. At row 0 the noise has acted for about the time
// `span`, and the modes have the covariance `departures` besides, if that is not empty.
StochasticSystem with_modes(const Disturbance& disturbance, const Vector& rates, const Matrix& H,
                            double span, const Matrix& departures);

// The same disturbance without flows, as models store it. A mode's answer to its flow z is the
// drift z / (rate - fading), less the mode's answer to that drift's own white noise. A fading that
// meets a mode's rate steps aside.
Disturbance in_partial_fractions(const Disturbance& disturbance, const Dynamics& system);

inline constexpr double kUnknownState = 100;  // the variance of a state that nothing is known of

// Returns a covariance with which each mode could move outputs of unit size many times over.
Matrix unknown_states(const Matrix& H);

}  // namespace symid
