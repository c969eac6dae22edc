// Free modes on a summary: the one fast path beside inference/solver.hpp. The unknowns are the log
// rates and C, with everything that enters linearly eliminated. It also makes the trials of one
// more mode. Every iterate has real, positive rates, so it is symmetric and stable.
#pragma once

#include <algorithm>
#include <numeric>
#include <optional>

#include "../inference/minimise.hpp"
#include "normal_equations.hpp"
#include "wide_equations.hpp"

namespace symid {

class ModalFit : private Landscape {
 public:
  ModalFit(const ModalProblem& problem, const ModalPriors& priors, Execution& execution)
      : problem_(problem), priors_(priors), execution_(execution) {}

  Solution refine(const Vector& log_rates, const Matrix& C, const Stopping& stopping,
                  bool move_rates = true) {
    point_ = evaluate(log_rates, C), move_rates_ = move_rates;
    const auto wide = [&] { return wide_model(); };
    Descent descent = point_->wide ? minimise(*this, wide, point_->cost, stopping, execution_)
                                   : minimise(*this, point_->cost, stopping, execution_);
    return {std::move(point_->modes), std::move(descent)};
  }

  // Tries a new mode at each rate of the grid, takes a few steps from the best few local minima,
  // and refines the winner.
  Solution grow(const Modes& modes, const Growth& growth, const Stopping& stopping) {
    const bool lacks_offsets = problem_.own_offsets && !modes.offsets.size();
    const std::vector<Candidate> candidates =
        scan(lacks_offsets ? evaluate(modes.log_rates, modes.C).modes : modes, growth.grid);
    std::vector<const Candidate*> minima;
    for (std::size_t g = 0; g < candidates.size(); ++g) {
      const auto beaten_by = [&](std::size_t other) {
        return other < candidates.size() && candidates[other].cost < candidates[g].cost;
      };
      if (!beaten_by(g - 1) && !beaten_by(g + 1)) minima.push_back(&candidates[g]);
    }
    std::stable_sort(minima.begin(), minima.end(),
                     [](auto a, auto b) { return a->cost < b->cost; });
    minima.resize(std::min<Index>(growth.tries, minima.size()));
    if (minima.size() == 1) return refine(minima[0]->log_rates, minima[0]->C, stopping);

    Solution best;
    for (const Candidate* candidate : minima) {
      Solution trial = refine(candidate->log_rates, candidate->C, growth.briefly);
      const std::vector<double>& lowest = best.descent.history;
      if (lowest.empty() || trial.descent.history.back() < lowest.back()) best = trial;
    }
    return refine(best.modes.log_rates, best.modes.C, stopping);
  }

 private:
  struct Point {
    ModalGrams grams;  // with derivatives, unless there are `wide` equations
    Modes modes;
    double cost;
    std::optional<WideEquations> wide = {};
  };

  struct Candidate {
    Vector log_rates;
    Matrix C;
    double cost;  // up to a constant that the candidates of one scan share
  };

  Modes without_gains(const Vector& log_rates, const Matrix& C) const {
    const Index n = log_rates.size(), m = problem_.m;
    return {log_rates, Matrix::Zero(n, m), C, Matrix::Zero(problem_.p, m + 1),
            Matrix::Zero(n, problem_.experiments())};
  }

  Modes solve_linear(const ModalGrams& grams, const Vector& log_rates, const Matrix& C,
                     bool tied) const {
    Modes modes = without_gains(log_rates, C);
    if (tied) modes.B = C.transpose() * problem_.tie.asDiagonal();
    NormalEquations(problem_, grams, modes, {false, tied}).solve_linear(modes);
    return modes;
  }

  double cost(const ModalGrams& grams, const Modes& modes) const {
    double sum = grams.squared_errors(problem_, modes).sum();
    for (double log_rate : modes.log_rates) sum += priors_.cost(log_rate);
    for (const KnownGain& gain : problem_.known)
      sum += gain.weight * std::pow(gain.error(modes), 2);
    return std::isfinite(sum) ? sum : INFINITY;
  }

  Point evaluate(Vector log_rates, Matrix C) const {
    log_rates = log_rates.cwiseMax(priors_.slowest).cwiseMin(priors_.fastest);
    for (Index i = 0; i < C.cols() && !problem_.reciprocal(); ++i) C.col(i).normalize();
    const bool is_wide = WideEquations::suit(problem_, log_rates.size());
    ModalGrams grams(problem_, log_rates, !is_wide, priors_);
    if (is_wide) {
      WideEquations equations(problem_, grams);
      Modes modes = without_gains(log_rates, C);
      equations.solve_linear(modes);
      const double value = cost(grams, modes);
      return {std::move(grams), std::move(modes), value, std::move(equations)};
    }
    Modes modes = solve_linear(grams, log_rates, C, problem_.reciprocal());
    const double value = cost(grams, modes);
    return {std::move(grams), std::move(modes), value};
  }

  // A column of C that is tied to B carries its mode's gain, so its steps are relative.
  Vector step_scale() const {
    const Matrix& C = point_->modes.C;
    Vector scale(C.cols() + C.size());
    scale << Vector::Ones(C.cols()), C.colwise().norm().replicate(C.rows(), 1).reshaped();
    return scale;
  }

  // Returns how far a step may go towards the limit `log_rate`. C may go as far as `open`.
  Vector reach(double log_rate, double open) const {
    const Modes& modes = point_->modes;
    Vector steps = Vector::Constant(modes.log_rates.size() + modes.C.size(), open);
    steps.head(modes.log_rates.size()) = double(move_rates_) * (log_rate - modes.log_rates.array());
    return steps;
  }

  Quadratic quadratic() override {
    const Modes& modes = point_->modes;
    if (!modes.log_rates.size()) return {};
    const NormalEquations equations(problem_, point_->grams, modes, {true, problem_.reciprocal()});
    const Index n = modes.log_rates.size(), p = problem_.p, size = n + n * p;
    Quadratic model{eliminate(equations.system, size), reach(priors_.slowest, -INFINITY),
                    reach(priors_.fastest, INFINITY)};
    Matrix& system = model.system;
    for (Index i = 0; i < n; ++i) {
      if (!problem_.reciprocal()) {  // the length of C_i is arbitrary: hold it still
        system.block(n + i * p, n + i * p, p, p) +=
            system.diagonal().segment(n + i * p, p).cwiseAbs().mean() * modes.C.col(i) *
            modes.C.col(i).transpose();
        if (p == 1) model.lowest[n + i] = model.highest[n + i] = 0;
      }
      const double log_rate = modes.log_rates[i], stiffness = priors_.stiffness(log_rate);
      system(i, i) += stiffness;
      system(i, size) -= stiffness * priors_.excess(log_rate);
    }
    const Vector scale = step_scale();
    system = scale.asDiagonal() * system;
    system.leftCols(size) *= scale.asDiagonal();
    return model;
  }

  WideModel wide_model() const {
    const Modes& modes = point_->modes;
    WideSystem system = point_->wide->linearised(point_->grams, modes, priors_.ridge);
    for (Index i = 0, n = modes.log_rates.size(), k = system.dense.rows() - n; i < n; ++i, ++k) {
      const double log_rate = modes.log_rates[i], stiffness = priors_.stiffness(log_rate);
      system.dense(k, k) += stiffness, system.diagonal[k] += stiffness;
      system.gradient[i] -= stiffness * priors_.excess(log_rate);
    }
    return {std::move(system), reach(priors_.slowest, -INFINITY), reach(priors_.fastest, INFINITY)};
  }

  double trial(const Vector& step) override {
    const Modes& modes = point_->modes;
    const Index n = modes.log_rates.size();
    const Vector move = step.cwiseProduct(step_scale());
    trial_ = evaluate(modes.log_rates + move.head(n),
                      modes.C + move.tail(modes.C.size()).reshaped(problem_.p, n));
    return trial_->cost;
  }

  void accept() override { point_ = std::move(trial_); }

  std::vector<Candidate> scan(const Modes& modes, const Vector& grid) const {
    const Index n = modes.log_rates.size();
    Vector all_rates(n + grid.size());
    all_rates << modes.log_rates, grid;
    const ModalGrams all(problem_, all_rates, false, priors_);
    std::vector<Matrix> correlations;  // of every feature with the present errors, per part
    for (std::size_t k = 0; k < all.grams.size(); ++k) {
      const Part& part = problem_.parts[k];
      correlations.push_back(all.grams[k] * all.error_coefficients(modes, part.experiment));
      correlations[k] *= part.outputs.asDiagonal();
    }
    Matrix directions(problem_.p, all_rates.size());
    directions.leftCols(n) = modes.C;
    for (Index g = n; g < all_rates.size(); ++g) {
      directions.col(g) = best_direction(all, correlations, g);
    }
    const bool is_wide = WideEquations::suit(problem_, n + 1);
    const Vector decreases =
        is_wide ? WideEquations(problem_, all).decreases(directions, n) : Vector();
    std::vector<Index> chosen(n + 1);
    std::iota(chosen.begin(), chosen.end(), 0);
    std::vector<Candidate> candidates;
    for (Index g = n; g < all_rates.size(); ++g) {
      execution_.check();
      chosen[n] = g;
      const Matrix C = directions(Eigen::all, chosen);
      if (is_wide) {
        candidates.push_back({all_rates(chosen), C, priors_.cost(all_rates[g]) - decreases[g - n]});
        continue;
      }
      const ModalGrams grams(all, chosen);
      Modes trial = solve_linear(grams, all_rates(chosen), C, false);
      if (problem_.reciprocal()) trial = solve_linear(grams, trial.log_rates, tied(trial), true);
      candidates.push_back({trial.log_rates, trial.C, cost(grams, trial)});
    }
    return candidates;
  }

  // Returns the leading singular vector of the errors' projection on the features of mode g.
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

  const ModalProblem& problem_;
  ModalPriors priors_;
  Execution& execution_;
  std::optional<Point> point_, trial_;
  bool move_rates_ = true;
};

}  // namespace symid
