// Judges an observer's innovations: which are spikes, and whether the others have left zero.
//
// Page's cumulative sums add up each output's innovations, less an allowance, upwards and
// downwards. Noise keeps them near zero, and a bias beyond the allowance drives one to its limit.
#pragma once

#include <algorithm>
#include <cmath>

#include "types.hpp"

namespace symid {

// Says whether an innovation is a spike: far from zero, and from the last one that was accepted.
// One that lasts is a jump, which is accepted and raises the alarm.
inline bool is_spike(const AlarmRule& rule, AlarmState& state, Index o, double innovation) {
  if (std::min(std::abs(innovation), std::abs(innovation - state.accepted[o])) > rule.gates[o]) {
    if (++state.withheld[o] <= rule.longest_spike) return true;
    state.remaining = rule.lasting;
  }
  state.withheld[o] = 0, state.accepted[o] = innovation;
  return false;
}

// Adds an innovation to an output's sums, which allow for a `bias` too. They stop at twice their
// limit, so that they come down soon after a fault has gone.
inline void accumulate(const AlarmRule& rule, AlarmState& state, Index o, double innovation,
                       double bias) {
  const double clipped = std::min(std::max(innovation, -rule.clip), rule.clip);
  for (Index kind = 0; kind < rule.allowances.size(); ++kind) {
    const double limit = rule.limits(o, kind);
    for (Index side = 0; side < 2; ++side) {
      double& sum = state.sums(o, 2 * kind + side);
      const double moved = sum + (side ? -clipped : clipped) - (rule.allowances[kind] + bias);
      sum = std::min((moved + std::abs(moved)) / 2, 2 * limit);  // a branch would be a coin's toss
      if (sum > limit) state.remaining = rule.lasting;
    }
  }
}

}  // namespace symid
