// The inner iteration of the modal fit: Levenberg-Marquardt on (log rates, C), with everything that
// enters linearly eliminated (variable projection, Kaufman's Jacobian), and the search for one more
// mode. Every iterate has real, positive rates, so it is symmetric and stable.
#pragma once

#include <algorithm>
#include <numeric>

#include "../base/execution.hpp"
#include "normal_equations.hpp"

namespace symid {

class ModalFit {
 public:
  ModalFit(const Problem& problem, const Penalty& penalty, Execution& execution)
      : problem_(problem), penalty_(penalty), execution_(execution) {
    for (const Part& part : problem.parts) {
      rounding_ += 1e-15 * part.gram.diagonal().tail(problem.p).dot(part.outputs);
    }
  }

  Solution refine(const Vector& log_rates, const Matrix& C, const Stopping& stopping) const {
    Point point = evaluate(log_rates, C);
    Solution solution{{}, {point.cost}};
    double damping = 1e-3;
    for (bool moved = true; moved;) {
      const Matrix system = reduced_system(point, stopping.move_rates);
      const Vector gradient = system.rightCols(1);
      const double cost = std::max(point.cost, rounding_);
      const double enough = std::max(stopping.tolerance * cost, rounding_);
      const double promise = gradient.dot(damped_step(system, std::min(damping, 1e-3)));
      solution.promise = promise <= rounding_ ? 0 : promise / cost;
      if (!(promise > enough) || Index(solution.history.size()) > stopping.iterations) break;
      moved = false;
      for (double growth = 2; !moved; growth *= 2) {
        execution_.check();
        const Vector step = damped_step(system, damping);
        const double predicted = step.dot(2 * gradient - system.leftCols(step.size()) * step);
        if (!(predicted > enough)) {
          solution.promise = 0;  // longer steps failed, and shorter ones are not worth taking
          break;
        }
        Point trial = move(point.modes, step);
        const double ratio = (point.cost - trial.cost) / predicted;
        moved = ratio > 0;
        damping *=
            moved ? std::max(0.1, 1 - std::pow(2 * std::min(ratio, 1.0) - 1, 3)) : 2 * growth;
        damping = std::max(damping, 1e-12);
        if (moved) point = std::move(trial), solution.history.push_back(point.cost);
      }
    }
    solution.modes = std::move(point.modes);
    return solution;
  }

  // Tries a new mode at each of the log rates in `grid`, takes a few steps from the best few local
  // minima, and refines the winner.
  Solution grow(const Modes& modes, const Vector& grid, Index tries,
                const Stopping& stopping) const {
    const std::vector<Candidate> candidates = scan(modes, grid);
    std::vector<const Candidate*> minima;
    for (std::size_t g = 0; g < candidates.size(); ++g) {
      const auto beaten_by = [&](std::size_t other) {
        return other < candidates.size() && candidates[other].cost < candidates[g].cost;
      };
      if (!beaten_by(g - 1) && !beaten_by(g + 1)) minima.push_back(&candidates[g]);
    }
    std::stable_sort(minima.begin(), minima.end(),
                     [](auto a, auto b) { return a->cost < b->cost; });
    minima.resize(std::min<Index>(tries, minima.size()));
    if (minima.size() == 1) return refine(minima[0]->log_rates, minima[0]->C, stopping);

    const Stopping briefly{std::min<Index>(stopping.iterations, 6), 1e-4};
    Solution best;
    for (const Candidate* candidate : minima) {
      Solution trial = refine(candidate->log_rates, candidate->C, briefly);
      if (best.history.empty() || trial.history.back() < best.history.back()) best = trial;
    }
    return refine(best.modes.log_rates, best.modes.C, stopping);
  }

 private:
  struct Point {
    ModalGrams grams;
    Modes modes;
    double cost;
  };

  struct Candidate {
    Vector log_rates;
    Matrix C;
    double cost;
  };

  Modes solve_linear(const ModalGrams& grams, const Vector& log_rates, const Matrix& C,
                     bool tied) const {
    const Index n = log_rates.size(), m = problem_.m;
    Modes modes{log_rates, Matrix::Zero(n, m), C, Matrix::Zero(problem_.p, m + 1),
                Matrix::Zero(n, problem_.experiments())};
    if (tied) modes.B = C.transpose() * problem_.tie.asDiagonal();
    NormalEquations(problem_, grams, modes, false, tied).solve_linear(modes);
    return modes;
  }

  double cost(const ModalGrams& grams, const Modes& modes) const {
    double sum = grams.squared_errors(problem_, modes).sum();
    for (double log_rate : modes.log_rates) sum += penalty_.cost(log_rate);
    for (const KnownGain& gain : problem_.known)
      sum += gain.weight * std::pow(gain.error(modes), 2);
    return std::isfinite(sum) ? sum : INFINITY;
  }

  Point evaluate(Vector log_rates, Matrix C) const {
    log_rates = log_rates.cwiseMax(penalty_.slowest).cwiseMin(penalty_.fastest);
    for (Index i = 0; i < C.cols() && !problem_.reciprocal(); ++i) C.col(i).normalize();
    ModalGrams grams(problem_, log_rates, true, penalty_);
    Modes modes = solve_linear(grams, log_rates, C, problem_.reciprocal());
    const double value = cost(grams, modes);
    return {std::move(grams), std::move(modes), value};
  }

  Point move(const Modes& modes, const Vector& step) const {
    const Index n = modes.log_rates.size();
    const double reach = 2;  // the linearisation says nothing about rates further off than this
    return evaluate(modes.log_rates + step.head(n).cwiseMax(-reach).cwiseMin(reach),
                    modes.C + step.tail(modes.C.size()).reshaped(problem_.p, n));
  }

  // [H g] in the log rates and C alone: the Schur complement of the linear unknowns.
  Matrix reduced_system(const Point& point, bool move_rates) const {
    const Modes& modes = point.modes;
    const NormalEquations equations(problem_, point.grams, modes, true, problem_.reciprocal());
    const Matrix& full = equations.system;
    const Index n = modes.log_rates.size(), p = problem_.p;
    const Index size = n + n * p, linear = full.rows() - size;
    Matrix kept(full.rows(), size + 1);
    kept << full.leftCols(size), full.rightCols(1);
    Matrix system = kept.topRows(size);
    system.noalias() -=
        full.block(0, size, size, linear) *
        solve_semidefinite(full.block(size, size, linear, linear), kept.bottomRows(linear));
    for (Index i = 0; i < n; ++i) {
      if (!problem_.reciprocal()) {  // the length of C_i is arbitrary: hold it still
        system.block(n + i * p, n + i * p, p, p) += full.diagonal().segment(n + i * p, p).mean() *
                                                    modes.C.col(i) * modes.C.col(i).transpose();
      }
      const double log_rate = modes.log_rates[i], stiffness = penalty_.stiffness(log_rate);
      system(i, i) += stiffness;
      system(i, size) -= stiffness * penalty_.excess(log_rate);
      const bool at_bound =
          system(i, size) > 0 ? log_rate >= penalty_.fastest : log_rate <= penalty_.slowest;
      if (at_bound || !move_rates) system.row(i).setZero(), system.col(i).setZero();
    }
    return system;
  }

  // The damping is the same for all entries of a column of C, since none is special.
  Vector damped_step(const Matrix& system, double damping) const {
    const Index size = system.rows(), p = problem_.p, n = size / (1 + p);
    Matrix H = system.leftCols(size);
    H.diagonal().head(n) *= 1 + damping;
    for (Index i = 0; i < n; ++i) {
      auto diagonal = H.diagonal().segment(n + i * p, p);
      diagonal.array() += damping * diagonal.mean();
    }
    return solve_semidefinite(H, system.rightCols(1));
  }

  std::vector<Candidate> scan(const Modes& modes, const Vector& grid) const {
    const Index n = modes.log_rates.size();
    Vector all_rates(n + grid.size());
    all_rates << modes.log_rates, grid;
    const ModalGrams all(problem_, all_rates, false, penalty_);
    std::vector<Matrix> correlations;  // of every feature with the present errors, per part
    for (std::size_t k = 0; k < all.grams.size(); ++k) {
      const Part& part = problem_.parts[k];
      correlations.push_back(all.grams[k] * all.error_coefficients(modes, part.experiment));
      correlations[k] *= part.outputs.asDiagonal();
    }
    std::vector<Index> chosen(n + 1);
    std::iota(chosen.begin(), chosen.end(), 0);
    std::vector<Candidate> candidates;
    for (Index g = n; g < all_rates.size(); ++g) {
      execution_.check();
      chosen[n] = g;
      const ModalGrams grams(all, chosen);
      Matrix C(problem_.p, n + 1);
      C << modes.C, best_direction(all, correlations, g);
      Modes trial = solve_linear(grams, all_rates(chosen), C, false);
      if (problem_.reciprocal()) trial = solve_linear(grams, trial.log_rates, tied(trial), true);
      candidates.push_back({trial.log_rates, trial.C, cost(grams, trial)});
    }
    return candidates;
  }

  // The leading singular vector of the errors' projection on the features of mode g.
  Vector best_direction(const ModalGrams& all, const std::vector<Matrix>& correlations,
                        Index g) const {
    const Index m = problem_.m, p = problem_.p;
    if (p == 1) return Vector::Ones(1);
    const auto features = Eigen::seqN(all.value(0, g), m + problem_.initial_state, all.width);
    Matrix own = Matrix::Zero(features.size(), features.size());
    Matrix cross = Matrix::Zero(features.size(), p);
    for (std::size_t k = 0; k < correlations.size(); ++k) {
      own += all.grams[k](features, features);
      cross += correlations[k](features, Eigen::all);
    }
    const Matrix explained = cross.transpose() * solve_semidefinite(own, cross);
    return problem_.leading_eigenvector(explained);
  }

  // Rescales the columns of C so that tied modes come nearest to free ones. A mode of the wrong
  // sign is kept, but small: at zero it would have no gradient.
  Matrix tied(const Modes& free) const {
    Matrix C = free.C;
    for (Index i = 0; i < C.cols(); ++i) {
      const Vector b = problem_.tie.cwiseProduct(C.col(i));
      const double gain = free.B.row(i).dot(b) / b.squaredNorm();
      if (std::isfinite(gain)) C.col(i) *= std::sqrt(gain > 0 ? gain : -1e-4 * gain);
    }
    return C;
  }

  const Problem& problem_;
  Penalty penalty_;
  Execution& execution_;
  double rounding_ = 0;  // the cost is a difference of large numbers, and no more exact than this
};

}  // namespace symid
