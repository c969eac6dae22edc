// All variants of a network whose parts vary, over the rows of a record.
#pragma once

#include "../base/execution.hpp"
#include "../base/row_gram.hpp"
#include "stepper.hpp"

namespace symid {

// Variants by states: their equilibria with these inputs and waves. `dt` is a typical step.
inline Matrix settle_network(const VaryingNetwork& network, const Variants& variants,
                             const double* inputs, const double* waves, double dt) {
  Matrix states(variants.count, network.states);
  for (Index first = 0; first < variants.count; first += kLanes) {
    Stepper<0> stepper(network, variants, first);
    stepper.settle_at(inputs, waves, 1e14 * dt);
    for (Index v = first; v < std::min(first + kLanes, variants.count); ++v) {
      for (Index i = 0; i < network.states; ++i) states(v, i) = stepper.state(i, v - first);
    }
  }
  return states;
}

template <Index kStates>
Stepped step_network_of(const VaryingNetwork& network, const Variants& variants,
                        const SteppedRows& rows, double dt, double* outputs, Execution& execution) {
  const FlushSubnormals flush;
  const Index m = network.inputs, p = network.outputs, groups = ceil_div(variants.count, kLanes);
  const double instant = 1e-14 * dt;
  std::vector<Stepper<kStates>> steppers;
  steppers.reserve(groups);
  for (Index g = 0; g < groups; ++g) steppers.emplace_back(network, variants, g * kLanes);
  std::vector<ConstantRows<kStates>> constant(groups, {network, rows});
  Stepped found;
  RowGram gram(groups);
  constexpr Index kTile = ConstantRows<kStates>::kTile;
  std::vector<Pack> read(kTile * p * groups);
  const auto record = [&](Index first, Index count) {
    for (Index entry = 0; outputs && entry < count * p; ++entry) {
      const double* each = reinterpret_cast<const double*>(&read[entry * groups]);
      for (Index v = 0; v < variants.count; ++v) *outputs++ = each[v];
    }
    for (Index o = 0; rows.y && o < p; ++o) {
      const double *y = rows.y + first * p + o, weight = rows.weights[o];
      const Pack* each = &read[o * groups];
      for (Index t = 0; t < count; ++t, y += p, each += p * groups) {
        if (std::isnan(*y)) continue;
        const double own = each[0][0];
        Pack* row = gram.next_row();
        row[0] = (each[0] - own + Pack{*y - own}) * weight;
        for (Index g = 1; g < groups; ++g) row[g] = (each[g] - own) * weight;
      }
    }
  };
  std::vector<double> shares;
  for (Index k = 0, calls = 0; k < rows.u.rows;) {
    if (calls++ % 64 == 0) execution.check();
    for (auto& stepper : steppers) {
      stepper.arrive(rows.u.data + k * m, rows.waves + k * network.waves.size(), instant);
    }
    if (found.wrong_row < 0 && (found.wrong_factor = steppers[0].wrong_factor()) >= 0) {
      found.wrong_row = k;
    }
    const Index end = steppers[0].end_of_constant_rows(rows, k);
    if (end - k >= constant[0].columns()) {  // fewer would not repay the coefficients
      for (Index g = 0; g < groups; ++g) {
        steppers[g].find_coefficients(rows.course.steps[k], constant[g]), constant[g].begin_at(k);
      }
      for (Index count; k < end; k += count) {
        if (calls++ % 64 == 0) execution.check();
        count = std::min(kTile, end - k);
        for (Index g = 0; g < groups; ++g) constant[g].run(k, count, &read[g], groups);
        record(k, count);
      }
      for (Index g = 0; g < groups; ++g) steppers[g].move_by(constant[g]);
      continue;
    }
    for (Index g = 0; g < groups; ++g) {
      for (Index o = 0; o < p; ++o) read[o * groups + g] = steppers[g].output(o);
    }
    record(k, 1);
    const auto& [values, columns, gains, is_feedback] = rows.nudges;
    for (Index o = 0, entry = k * p; values && o < p; ++o, ++entry) {
      for (Index g = 0; g < groups && !std::isnan(values[entry * columns]); ++g) {
        const Pack given = in_lanes(values + entry * columns, columns, g);
        steppers[g].nudge(gains.col(o).data(), is_feedback ? given - read[o * groups + g] : given);
      }
    }
    rows.course.after(k, [&](Index piece) {
      for (Index g = 0; g < groups && rows.course.steps[piece] > 1e-9 * dt; ++g) {
        steppers[g].follow(rows.course, piece, instant, shares, g == 0);
      }
    });
    ++k;
  }
  found.gram = gram.finished(variants.count);
  found.end = Vector::NullaryExpr(network.states, [&](Index i) { return steppers[0].state(i, 0); });
  return found;
}

// `outputs` is null, or K x p x variants.
inline Stepped step_network(const VaryingNetwork& network, const Variants& variants,
                            const SteppedRows& rows, double dt, double* outputs,
                            Execution& execution) {
  constexpr std::array by_states{step_network_of<0>, step_network_of<1>, step_network_of<2>};
  const std::size_t n = network.states;
  return by_states[n < by_states.size() ? n : 0](network, variants, rows, dt, outputs, execution);
}

}  // namespace symid
