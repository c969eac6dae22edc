// Any family on a summary, for the minimiser. Its linear unknowns and the initial states are
// eliminated.
#pragma once

#include <optional>

#include "../inference/minimise.hpp"
#include "../inference/separable.hpp"
#include "chain.hpp"
#include "normal_equations.hpp"

namespace symid {

class FamilyFit : private Landscape {
 public:
  explicit FamilyFit(const FamilyProblem& posed) : posed_(posed), problem_(posed.problem) {}

  // With its linear unknowns as they are.
  FamilySolution held(const Vector& x) {
    const Point point = evaluate(x, false);
    return {point.x, point.modes, {{point.cost}, true}};
  }

  FamilySolution minimised(const Vector& x, const Stopping& stopping, Execution& execution) {
    point_ = evaluate(x, true);
    Descent descent = minimise(*this, point_->cost, stopping, execution);
    return {point_->x, point_->modes, std::move(descent)};
  }

  // [J'J  J'e] of the cost, in all unknowns.
  Matrix equations(const Vector& x) { return equations(evaluate(x, false)); }

 private:
  struct Point {
    Vector x;
    Dynamics dynamics;
    Modes modes;
    ModalGrams grams;
    double cost = 0;
  };

  Point evaluate(const Vector& x, bool solve_linear) {
    const Dynamics dynamics = posed_.family.at(x);
    const Modes modes = modes_of(dynamics, posed_.limits, problem_.experiments());
    Point point{x, dynamics, modes, ModalGrams(problem_, modes.log_rates, true)};
    if (solve_linear && posed_.unknowns.nonlinear < x.size()) move_linear(point);
    if (problem_.initial_state) {
      const Matrix prior = state_prior(point.dynamics);
      move_states(point, prior);
      point.cost = (prior * point.modes.x0).cwiseProduct(point.modes.x0).sum();
    }
    point.cost +=
        std::max(point.grams.squared_errors(problem_, point.modes).sum(), posed_.rounding);
    point.cost += posed_.weight * posed_.unknowns.prior_cost(point.x);
    point.cost += leak(point);
    if (std::isnan(point.cost)) point.cost = INFINITY;
    return point;
  }

  // A mode that is slower than the summary's slowest is run at that limit. It then loses a little
  // of its state, and has another equilibrium. Charging for both leaves nothing to gain from
  // either.
  double leak(const Point& point) const {
    const double slowest = std::exp(posed_.limits.slowest);
    const Index one = point.grams.statics() + problem_.m;
    double sum = 0;
    for (Index i = 0; i < point.modes.B.rows(); ++i) {
      const double rate = point.dynamics.rates[i];
      for (std::size_t k = 0; k < problem_.parts.size() && rate < slowest; ++k) {
        const Part& part = problem_.parts[k];
        const double settled = point.modes.B.row(i).dot(part.before);
        const double lost =
            (slowest - rate) * posed_.duration * (settled + point.modes.x0(i, part.experiment));
        const double moved = problem_.initial_state ? 0 : settled * (slowest / rate - 1);
        sum += (lost * lost / 3 + moved * moved) * point.modes.C.col(i).squaredNorm() *
               point.grams.grams[k](one, one);
      }
    }
    return sum;
  }

  void move_linear(Point& point) {
    const Index first = posed_.unknowns.nonlinear, count = point.x.size() - first;
    const Dynamics& here = point.dynamics;
    std::vector<Dynamics> changes;
    for (Index k = 0; k < count; ++k) {
      const Dynamics there = posed_.family.at(point.x + Vector::Unit(first + count, first + k));
      changes.push_back(
          {0 * here.rates, there.G - here.G, 0 * here.H, there.direct - here.direct, {}});
    }
    const Matrix system = chained(point, changes, false);
    point.x += completed_step(posed_.unknowns, with_priors(system, point.x), point.x, {});
    point.dynamics = posed_.family.at(point.x);
    point.modes = modes_of(point.dynamics, posed_.limits, problem_.experiments());
  }

  void move_states(Point& point, const Matrix& prior) const {
    const ModalGrams& grams = point.grams;
    const Index n = grams.n, free = grams.value(problem_.m, 0);
    Matrix H = prior;
    Vector slope = Vector::Zero(n);
    for (std::size_t k = 0; k < problem_.parts.size(); ++k) {
      const Part& part = problem_.parts[k];
      const Matrix C = part.outputs.asDiagonal() * point.modes.C, &M = grams.grams[k];
      const Matrix overlaps = C.transpose() * C;
      const Matrix errors =
          M.middleRows(free, n) * grams.error_coefficients(point.modes, part.experiment);
      H += M.block(free, free, n, n).cwiseProduct(overlaps);
      slope += errors.cwiseProduct(C.transpose()).rowwise().sum();
      if (k + 1 < problem_.parts.size() && problem_.parts[k + 1].experiment == part.experiment)
        continue;
      point.modes.x0.col(part.experiment) = solve_semidefinite(H, slope);
      H = prior, slope.setZero();
    }
  }

  // P of the cost x0' P x0. A slight ridge holds what no output sees.
  Matrix state_prior(const Dynamics& dynamics) const {
    const Eigen::ArrayXd seen = dynamics.H.colwise().norm();
    Matrix prior = Vector(1e-9 * (seen + 1e-6 * seen.maxCoeff()).square()).asDiagonal();
    const Matrix& M = dynamics.departures;
    if (M.size()) prior += posed_.state_weight * Matrix(M.transpose() * M);
    return prior;
  }

  // The normal equations of the data along these changes.
  Matrix chained(const Point& point, const std::vector<Dynamics>& changes, bool nonlinear) const {
    const Matrix system = NormalEquations(problem_, point.grams, point.modes, nonlinear, false,
                                          false, state_prior(point.dynamics))
                              .system;
    const Index size = system.rows();
    const Matrix columns =
        chain(point.dynamics, changes, posed_.limits, problem_.direct_basis).bottomRows(size);
    const Index count = changes.size();
    Matrix half(count, size + 1), result(count, count + 1);
    problem_.product(columns.transpose(), system, half);
    problem_.product(half.leftCols(size), columns, result.leftCols(count));
    result.col(count) = half.col(size);
    return result;
  }

  Matrix with_priors(Matrix system, const Vector& x) const {
    return posed_.unknowns.with_priors(std::move(system), x, posed_.weight);
  }

  // The initial states are at their best, so their prior adds only its partial derivative.
  Matrix equations(const Point& point) const {
    const std::vector<Dynamics> changes = posed_.family.changes(point.x);
    Matrix system = with_priors(chained(point, changes, true), point.x);
    if (point.dynamics.departures.size()) {
      const Matrix residuals = point.dynamics.departures * point.modes.x0;
      const Matrix pull =
          posed_.state_weight * Matrix(residuals * Matrix(point.modes.x0.transpose()));
      for (Index k = 0; k < system.rows(); ++k) {
        system(k, system.rows()) -= changes[k].departures.cwiseProduct(pull).sum();
      }
    }
    return system;
  }

  Quadratic quadratic() override {
    return reduced_quadratic(posed_.unknowns, equations(*point_), point_->x);
  }

  double trial(const Vector& step) override {
    Vector x = point_->x;
    x.head(step.size()) += step;
    trial_ = evaluate(x, true);
    return trial_->cost;
  }

  void accept() override { point_ = std::move(trial_); }

  const FamilyProblem& posed_;
  const Problem& problem_;
  std::optional<Point> point_, trial_;
};

}  // namespace symid
