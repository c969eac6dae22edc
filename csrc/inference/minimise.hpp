// The one minimiser: Gauss-Newton steps in a trust region, within bounds.
#pragma once

#include <algorithm>
#include <cmath>

#include "../base/cholesky.hpp"
#include "../base/execution.hpp"
#include "landscape.hpp"

namespace symid {

// Solves (H + damping I) s = g for the least damping that keeps |s| within the radius, by Newton's
// method on 1 / |s| (More and Sorensen). Some damping always stays, so that the rounding in g moves
// nothing along a direction on which the cost does not depend. The radius is met closely, or the
// step would turn on that rounding too, through the damping that Newton's method happens to end on.
inline Vector trust_region_step(const Matrix& system, double radius) {
  const Index n = system.rows();
  double damping = 1e-13 * system.diagonal().cwiseAbs().maxCoeff() + 1e-200;
  Vector step = Vector::Zero(n), slope;
  Matrix H;
  for (int attempt = 0; attempt < 40; ++attempt) {
    H = system.leftCols(n);
    H.diagonal().array() += damping;
    if (!factorise(H)) {
      damping *= 30;
      continue;
    }
    solve_factored(H, step = system.col(n));
    const double length = step.norm();
    if (!(length > (1 + 1e-7) * radius)) break;
    solve_factored(H, slope = step);
    damping += (length / radius - 1) * length * length / step.dot(slope);
  }
  return step;
}

// Takes out the unknowns that the gradient presses against a bound.
inline void hold_at_bounds(Quadratic& model) {
  const Index n = model.system.rows();
  for (Index i = 0; i < n; ++i) {
    const bool is_held = model.system(i, n) > 0 ? model.highest[i] < 1e-9 : model.lowest[i] > -1e-9;
    if (is_held) model.system.row(i).setZero(), model.system.col(i).setZero();
  }
}

inline Descent minimise(Landscape& landscape, double cost, const Stopping& stopping,
                        Execution& execution) {
  constexpr double kLongestStep = 3;
  Descent descent{{cost}};
  double radius = 1;
  while (std::isfinite(cost)) {
    Quadratic model = landscape.quadratic();
    const Index n = model.system.rows();
    if (!n || !model.system.allFinite()) break;
    hold_at_bounds(model);
    const auto decrease = [&](const Vector& s) {
      double sum = 0;
      for (Index i = 0; i < n; ++i)
        sum += s[i] * (2 * model.system(i, n) - model.system.col(i).dot(s));
      return sum;
    };
    const double enough = std::max(stopping.tolerance * cost, stopping.negligible);
    for (double ratio = 0; !(ratio > 0);) {
      execution.check();
      Vector step = trust_region_step(model.system, radius);
      const double length = step.norm();
      if (!(decrease(step) > enough) || length < 1e-14) return {descent.history, true};
      if (Index(descent.history.size()) > stopping.iterations) return descent;
      step = step.cwiseMax(model.lowest).cwiseMin(model.highest);
      const double promise = decrease(step), trial = promise > 0 ? landscape.trial(step) : cost;
      ratio = (cost - trial) / std::abs(promise);
      if (!(ratio > 0.25)) radius = std::min(radius, length) / (ratio > 0 ? 2 : 4);
      if (ratio > 0.6) radius = std::min(std::max(radius, 2 * length), kLongestStep);
      if (ratio > 0) cost = trial;
    }
    landscape.accept();
    descent.history.push_back(cost);
  }
  return {descent.history, std::isfinite(cost)};
}

}  // namespace symid
