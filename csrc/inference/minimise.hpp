// The one minimiser: Gauss-Newton steps in a trust region, within bounds.
#pragma once

#include <algorithm>
#include <cmath>

#include "../base/cholesky.hpp"
#include "../base/execution.hpp"
#include "landscape.hpp"

namespace symid {

// A quadratic as the minimiser uses it. A model with more structure offers the same members.
class DenseModel : public Quadratic {
 public:
  explicit DenseModel(Quadratic quadratic) : Quadratic(std::move(quadratic)) {}

  Index size() const { return system.rows(); }
  bool is_finite() const { return system.allFinite(); }
  auto gradient() const { return system.col(size()); }
  double largest_curvature() const { return system.diagonal().cwiseAbs().maxCoeff(); }
  void hold(Index i) { system.row(i).setZero(), system.col(i).setZero(); }

  // Prepares to solve with H + damping I. False if that is not positive definite.
  bool factorise(double damping) {
    factor_ = system.leftCols(size());
    factor_.diagonal().array() += damping;
    return symid::factorise(factor_);
  }

  void solve(Vector& step) const { solve_factored(factor_, step); }

  double decrease(const Vector& s) const {
    double sum = 0;
    for (Index i = 0; i < size(); ++i) sum += s[i] * (2 * system(i, size()) - system.col(i).dot(s));
    return sum;
  }

 private:
  Matrix factor_;
};

// Solves (H + damping I) s = g for the least damping that keeps |s| within the radius, by Newton's
// method on 1 / |s| (More and Sorensen). Some damping always stays, so that the rounding in g moves
// nothing along a direction on which the cost does not depend. The radius is met closely, or the
// step would turn on that rounding too, through the damping that Newton's method happens to end on.
template <class Model>
Vector trust_region_step(Model& model, double radius) {
  double damping = 1e-13 * model.largest_curvature() + 1e-200;
  Vector step = Vector::Zero(model.size()), slope;
  for (int attempt = 0; attempt < 40; ++attempt) {
    if (!model.factorise(damping)) {
      damping *= 30;
      continue;
    }
    model.solve(step = model.gradient());
    const double length = step.norm();
    if (!(length > (1 + 1e-7) * radius)) break;
    model.solve(slope = step);
    damping += (length / radius - 1) * length * length / step.dot(slope);
  }
  return step;
}

// Takes out the unknowns that the gradient presses against a bound.
template <class Model>
void hold_at_bounds(Model& model) {
  for (Index i = 0; i < model.size(); ++i) {
    if (model.gradient()[i] > 0 ? model.highest[i] < 1e-9 : model.lowest[i] > -1e-9) model.hold(i);
  }
}

// `model_here` returns the model at the landscape's current point.
template <class ModelHere>
Descent minimise(Landscape& landscape, ModelHere model_here, double cost, const Stopping& stopping,
                 Execution& execution) {
  constexpr double kLongestStep = 3;
  Descent descent{{cost}};
  double radius = 1;
  while (std::isfinite(cost)) {
    auto model = model_here();
    if (!model.size() || !model.is_finite()) break;
    hold_at_bounds(model);
    const double enough = std::max(stopping.tolerance * cost, stopping.negligible);
    for (double ratio = 0; !(ratio > 0);) {
      execution.check();
      Vector step = trust_region_step(model, radius);
      const double length = step.norm();
      if (!(model.decrease(step) > enough) || length < 1e-14) return {descent.history, true};
      if (Index(descent.history.size()) > stopping.iterations) return descent;
      step = step.cwiseMax(model.lowest).cwiseMin(model.highest);
      const double promise = model.decrease(step);
      const double trial = promise > 0 ? landscape.trial(step) : cost;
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

inline Descent minimise(Landscape& landscape, double cost, const Stopping& stopping,
                        Execution& execution) {
  const auto dense = [&] { return DenseModel(landscape.quadratic()); };
  return minimise(landscape, dense, cost, stopping, execution);
}

}  // namespace symid
