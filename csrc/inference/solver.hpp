// The one solver. It adds the priors to the criteria's normal equations, eliminates the linear
// unknowns, and hands what is left to the minimiser: variable projection, with Kaufman's Jacobian.
#pragma once

#include <algorithm>

#include "eliminate.hpp"
#include "minimise.hpp"
#include "problem.hpp"

namespace symid {

class Solver : public Solving, private Landscape {
 public:
  Solver(const Problem& problem, Execution& execution)
      : problem_(problem), unknowns_(problem.unknowns), execution_(execution) {
    for (const DataTerm& term : problem.terms) traits_.push_back(term.criterion->traits());
  }

  Point evaluate(Vector x, std::vector<Matrix> own, bool is_near, bool is_held) override {
    constexpr int kPasses = 8;  // for one point, at most
    Point point{std::move(x), std::move(own)};
    point.own.resize(terms()), point.sums.resize(terms());
    for (Index t = 0; t < terms(); ++t) {
      if (point.own[t].rows() == traits_[t].own && point.own[t].cols() == traits_[t].experiments)
        continue;
      point.own[t] = Matrix::Zero(traits_[t].own, traits_[t].experiments);
    }
    for (int pass = 1;; ++pass) {
      const bool is_stale = solve_linear(point, is_held ? 0 : unknowns_.linear(), is_near);
      if (!is_stale || pass == kPasses) return point;
    }
  }

  // Every step is judged by the exact cost, and the descent ends only on exact equations.
  Descent descend(Point& point, Stopping stopping) override {
    point_ = std::move(point);
    Descent descent = minimise(*this, point_.cost, stopping, execution_);
    if (stop_approximating()) {
      stopping.iterations -= descent.history.size() - 1;
      const Descent rest = minimise(*this, point_.cost, stopping, execution_);
      descent.history.insert(descent.history.end(), rest.history.begin() + 1, rest.history.end());
      descent.converged = rest.converged;
    }
    point = std::move(point_);
    return descent;
  }

  ReducedEquations equations(Point& point, const std::vector<Prior>& priors,
                             bool for_posterior) override {
    const FlushSubnormals flush;
    for (Index t = 0; t < terms(); ++t) {
      const Index size = places(t).size();
      if (point.sums[t].shared.cols() == size + 1) continue;
      point.sums[t] =
          criterion(t).linearise(picked(point.x, t), point.own[t], size, true, execution_);
    }
    return reduced(point, unknowns_.size(), priors, for_posterior);
  }

 private:
  Index terms() const { return problem_.terms.size(); }
  Criterion& criterion(Index t) const { return *problem_.terms[t].criterion; }
  const std::vector<Index>& places(Index t) const { return problem_.terms[t].places; }

  Vector picked(const Vector& all, Index t) const {
    Vector found(places(t).size());
    for (Index k = 0; k < found.size(); ++k) found[k] = all[places(t)[k]];
    return found;
  }

  // Returns how many of a term's unknowns are among the last `count` of all.
  Index among_last(Index count, Index t) const {
    return places(t).end() -
           std::lower_bound(places(t).begin(), places(t).end(), unknowns_.size() - count);
  }

  // Moves the last `count` unknowns and the experiments' own ones to their best, and sets the cost.
  // Returns whether they have moved so far that this must be repeated.
  bool solve_linear(Point& point, Index count, bool is_near) {
    const FlushSubnormals flush;
    bool is_finite = true, is_stale = false;
    for (Index t = 0; t < terms(); ++t) {
      Linearisation& sums = point.sums[t] = criterion(t).linearise(
          picked(point.x, t), point.own[t], among_last(count, t), is_near, execution_);
      is_finite = is_finite && std::isfinite(sums.squares) &&
                  sums.shared.bottomRightCorner(among_last(count, t), 1).allFinite();
    }
    point.cost = INFINITY;
    if (!is_finite) return false;

    const ReducedEquations linear = reduced(point, count, problem_.priors, false);
    Vector step = Vector::Zero(unknowns_.size());
    const Vector room = (unknowns_.lowest - point.x).tail(count);
    step.tail(count) = least_squares(linear.system, room);
    // An unknown that reaches its limit must be exactly there, or it would count as free.
    point.x.tail(count) = (step.tail(count).array() <= room.array())
                              .select(unknowns_.lowest.tail(count), (point.x + step).tail(count));
    point.cost = 0;
    const Matrix* coupling = linear.couplings.data();
    for (Index t = 0; t < terms(); ++t) {
      Linearisation& sums = point.sums[t];
      const Vector shared = picked(step, t);
      const Matrix own = following(coupling, shared.tail(among_last(count, t)), 1, t);
      const double before = sums.squares + prior_cost(sums);
      shift(sums, shared.tail(sums.shared.rows()), own);
      const double priors = prior_cost(sums), fall = before - sums.squares - priors;
      point.own[t] += own;
      point.cost += criterion(t).cost(picked(point.x, t), point.own[t], sums.squares) + priors;
      is_stale = is_stale || fall > traits_[t].stale_fall * (sums.squares + priors);
      if (!criterion(t).derivatives_survive(fall)) forget_equations(sums);
    }
    for (const Prior& prior : problem_.priors) point.cost += prior.cost(point.x);
    if (std::isnan(point.cost)) point.cost = INFINITY;
    return is_stale;
  }

  static double prior_cost(const Linearisation& sums) {
    double cost = 0;
    for (const LinearisedPrior& prior : sums.priors) cost += prior.rows.rightCols(1).squaredNorm();
    return cost;
  }

  static void forget_equations(Linearisation& sums) {
    sums.shared.resize(0, 0), sums.own.clear(), sums.priors.clear();
  }

  // Returns the best steps in the own unknowns of a term's experiments, after a `step` in its
  // shared ones, and takes up that share of the `errors` besides. It advances the `coupling`.
  Matrix following(const Matrix*& coupling, const Vector& step, double errors, Index t) const {
    Vector left(step.size() + 1);
    left << -step, errors;
    Matrix own(traits_[t].own, traits_[t].experiments);
    for (Index e = 0; own.size() && e < own.cols(); ++e) own.col(e) = *coupling++ * left;
    return own;
  }

  // Updates the sums for a linear step. At a wild point the squares are then a difference of huge
  // terms, and are taken as no less than the rounding of those.
  static void shift(Linearisation& sums, const Vector& step, const Matrix& own_steps) {
    const Index count = step.size(), own = own_steps.rows();
    double size = std::sqrt(std::abs(sums.squares));
    size += step.cwiseAbs().dot(sums.shared.leftCols(count).diagonal().cwiseAbs().cwiseSqrt());
    Vector pull = sums.shared.leftCols(count) * step;
    for (std::size_t e = 0; e < sums.own.size(); ++e) {
      Matrix& rows = sums.own[e];
      const auto moved = own_steps.col(e);
      const Vector own_pull = rows.leftCols(count) * step + rows.middleCols(count, own) * moved;
      size += moved.cwiseAbs().dot(rows.middleCols(count, own).diagonal().cwiseAbs().cwiseSqrt());
      pull += rows.leftCols(count).transpose() * moved;
      sums.squares -= moved.dot(2 * rows.col(count + own) - own_pull);
      rows.col(count + own) -= own_pull;
    }
    sums.squares -= step.dot(2 * sums.shared.col(count) - pull);
    sums.squares = std::max(sums.squares, 1e-14 * size * size);
    sums.shared.col(count) -= pull;
    for (auto& [rows, experiment, in_posterior] : sums.priors) {
      rows.col(count + own) -= Vector(rows.leftCols(count) * step);
      if (own)
        rows.col(count + own) -= Vector(rows.middleCols(count, own) * own_steps.col(experiment));
    }
  }

  // Returns the equations of the last `count` unknowns, summed over the terms and with the priors.
  ReducedEquations reduced(const Point& point, Index count, const std::vector<Prior>& priors,
                           bool for_posterior) const {
    ReducedEquations found{Matrix::Zero(count, count + 1), {}, {}};
    for (Index t = 0; t < terms(); ++t) {
      const Index size = among_last(count, t), first = unknowns_.size() - count;
      const Matrix system = without_own(point.sums[t], size, for_posterior, found);
      const Index* at = places(t).data() + places(t).size() - size;
      for (Index j = 0; j <= size; ++j) {
        double* column = found.system.data() + count * (j < size ? at[j] - first : count);
        for (Index i = 0; i < size; ++i) column[at[i] - first] += system(i, j);
      }
    }
    for (const Prior& prior : priors) prior.add_to(found.system, point.x);
    return found;
  }

  // Adds the model's priors to one term's equations in its last `count` unknowns, and eliminates
  // each experiment's own unknowns in turn, so that the work is linear in their number.
  static Matrix without_own(const Linearisation& sums, Index count, bool for_posterior,
                            ReducedEquations& found) {
    const Index own = sums.own.empty() ? 0 : sums.own[0].rows(), width = count + own + 1;
    Matrix system = sums.shared.bottomRightCorner(count, count + 1);
    std::vector<Matrix> blocks;
    for (const Matrix& rows : sums.own) blocks.push_back(rows.rightCols(width));
    for (const LinearisedPrior& prior : sums.priors) {
      if (for_posterior && !prior.in_posterior) continue;
      const auto rows = prior.rows.rightCols(width);
      if (own) blocks[prior.experiment].noalias() += rows.middleCols(count, own).transpose() * rows;
      if (rows.leftCols(count).isZero(0)) continue;
      system.leftCols(count).noalias() += rows.leftCols(count).transpose() * rows.leftCols(count);
      system.col(count).noalias() += rows.leftCols(count).transpose() * rows.col(width - 1);
    }
    for (const Matrix& rows : blocks) {
      Matrix cross(own, count + 1);
      cross.leftCols(count) = rows.leftCols(count), cross.col(count) = rows.col(width - 1);
      const Matrix& precision = found.precisions.emplace_back(rows.middleCols(count, own));
      const Matrix& coupling = found.couplings.emplace_back(solve_semidefinite(precision, cross));
      system.noalias() -= rows.leftCols(count).transpose() * coupling;
    }
    return system;
  }

  bool stop_approximating() {
    bool has_approximated = false;
    for (Index t = 0; t < terms(); ++t) {
      if (!criterion(t).stop_approximating()) continue;
      forget_equations(point_.sums[t]), has_approximated = true;
    }
    return has_approximated;
  }

  bool only_nuisances_move(Matrix system) const {
    const Index size = unknowns_.size();
    const auto promise = [&] {
      return least_squares(system, Vector::Constant(size, -INFINITY)).dot(system.col(size));
    };
    for (Index k = 0; k < size; ++k) {
      const double limit = (system(k, size) > 0 ? unknowns_.highest : unknowns_.lowest)[k];
      if (std::abs(limit - point_.x[k]) < 1e-9) system(k, k) = 0;
    }
    const double of_all = promise();
    Vector of_nuisances = Vector::Zero(size);
    for (Index k : problem_.nuisances.places) of_nuisances[k] = system(k, k);
    system.diagonal() = of_nuisances;
    return of_all < size && of_all - promise() < problem_.nuisances.tolerance;
  }

  // A linear unknown stays at its limit, if it is there.
  Quadratic quadratic() override {
    const Index n = unknowns_.nonlinear;
    const Vector& x = point_.x;
    if (!n) return {};
    whole_ = equations(point_, problem_.priors, false);
    if (problem_.nuisances.tolerance && only_nuisances_move(whole_.system)) return {};
    Matrix system = whole_.system;
    for (Index k = n; k < x.size(); ++k) system(k, k) *= x[k] > unknowns_.lowest[k];
    return {eliminate(system, n), (unknowns_.lowest - x).head(n), (unknowns_.highest - x).head(n)};
  }

  double trial(const Vector& nonlinear_step) override {
    const Index n = unknowns_.nonlinear, count = unknowns_.linear();
    Vector step = Vector::Zero(n + count);
    step.head(n) = nonlinear_step;
    std::vector<Matrix> own;
    const bool predicts = traits_[0].passes_over_rows;
    if (predicts) {
      Matrix linear = whole_.system.bottomRightCorner(count, count + 1);
      linear.col(count) -= whole_.system.bottomLeftCorner(count, n) * nonlinear_step;
      step.tail(count) = least_squares(linear, (unknowns_.lowest - point_.x).tail(count));
      const Matrix* coupling = whole_.couplings.data();
      for (Index t = 0; t < terms(); ++t)
        own.push_back(point_.own[t] + following(coupling, picked(step, t), 0, t));
    }
    trial_ = evaluate(point_.x + step, std::move(own), predicts, false);
    return trial_.cost;
  }

  void accept() override { point_ = std::move(trial_); }

  const Problem& problem_;
  const Unknowns& unknowns_;
  Execution& execution_;
  std::vector<CriterionTraits> traits_;  // by term
  Point point_, trial_;
  ReducedEquations whole_;  // of the current point
};

}  // namespace symid
