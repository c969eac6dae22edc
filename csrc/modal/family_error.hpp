// The simulation error of any family, from a summary.
#pragma once

#include <optional>

#include "../inference/criterion.hpp"
#include "chain.hpp"
#include "normal_equations.hpp"

namespace symid {

class FamilyError : public Criterion {
 public:
  FamilyError(const FamilyProblem& posed, std::unique_ptr<Family> family)
      : posed_(posed), summary_(*posed.summary), family_(std::move(family)) {}

  CriterionTraits traits() const override {
    return {summary_.own(posed_.order), summary_.experiments()};
  }

  Linearisation linearise(const Vector& x, const Matrix& own, Index count, bool,
                          Execution&) override {
    const bool nonlinear = count > x.size() - posed_.nonlinear;
    const Modes modes = move_to(x, own);
    if (!count && !own.size()) return {Matrix(0, 1)};
    const std::vector<Dynamics> changes = nonlinear ? family_->changes(x) : linear_changes(count);
    const NormalEquations modal(summary_, *grams_, modes, {nonlinear, false, false, true});
    const Index size = modal.system.rows();
    const Matrix columns =
        chain(dynamics_, changes, posed_.limits, summary_.direct_basis).bottomRows(size);
    Linearisation sums{Matrix(count, count + 1)};
    if (count) {
      Matrix half(count, size + 1);
      summary_.product(columns.transpose(), modal.system, half);
      summary_.product(half.leftCols(size), columns, sums.shared.leftCols(count));
      sums.shared.col(count) = half.col(size);
    }
    for (const Matrix& rows : modal.own) {
      Matrix& chained = sums.own.emplace_back(own.rows(), count + own.rows() + 1);
      if (count) summary_.product(rows.leftCols(size), columns, chained.leftCols(count));
      chained.rightCols(own.rows() + 1) = rows.rightCols(own.rows() + 1);
    }
    for (Index e = 0; summary_.initial_state && e < own.cols(); ++e) {
      sums.priors.push_back({state_prior(changes, modes.x0.col(e), own.rows()), e});
    }
    return sums;
  }

  // It comes from the summary afresh, which loses fewer digits than the normal equations.
  double cost(const Vector& x, const Matrix& own, double) override {
    const Modes modes = move_to(x, own);
    return std::max(grams_->squared_errors(summary_, modes).sum(), posed_.rounding) + leak(modes);
  }

 private:
  // The Gram matrices are kept while only linear unknowns move, since those leave the rates alone.
  Modes move_to(const Vector& x, const Matrix& own) {
    const Index n = posed_.nonlinear;
    const bool is_first = !grams_, has_rates = !is_first && x.head(n) == x_.head(n);
    if (is_first || x != x_) dynamics_ = family_->at(x), x_ = x;
    const Modes modes = modes_of(dynamics_, posed_, own);
    if (!has_rates) grams_.emplace(summary_, modes.log_rates, true);
    return modes;
  }

  // Returns the derivatives by the last `count` unknowns, which act on G and the direct term.
  std::vector<Dynamics> linear_changes(Index count) {
    const Dynamics& here = dynamics_;
    std::vector<Dynamics> changes;
    for (Index k = x_.size() - count; k < x_.size(); ++k) {
      const Dynamics there = family_->at(x_ + Vector::Unit(x_.size(), k));
      changes.push_back(
          {0 * here.rates, there.G - here.G, 0 * here.H, there.direct - here.direct, {}});
    }
    return changes;
  }

  // Returns the rows of the prior on one initial state: the family's own, and a slight ridge that
  // holds what no output sees.
  Matrix state_prior(const std::vector<Dynamics>& changes, const Vector& x0, Index own) const {
    const Index n = x0.size(), count = changes.size(), nodes = dynamics_.departures.rows();
    const Eigen::ArrayXd seen = dynamics_.H.colwise().norm();
    const double root = std::sqrt(posed_.state_weight);
    Matrix rows = Matrix::Zero(n + nodes, count + own + 1);
    if (!n) return rows;
    rows.block(0, count, n, n).diagonal() = std::sqrt(1e-9) * (seen + 1e-6 * seen.maxCoeff());
    if (nodes) rows.block(n, count, nodes, n) = root * dynamics_.departures;
    for (Index k = 0; k < count; ++k) {
      if (changes[k].departures.size())
        rows.col(k).tail(nodes) = root * (changes[k].departures * x0);
    }
    rows.rightCols(1) = -Vector(rows.middleCols(count, n) * x0);
    return rows;
  }

  // A mode that is slower than the summary's slowest is run at that limit. It then loses a little
  // of its state, and has another equilibrium. Charging for both leaves nothing to gain from
  // either.
  double leak(const Modes& modes) const {
    const double slowest = std::exp(posed_.limits.slowest);
    const Index one = grams_->statics() + summary_.m;
    double sum = 0;
    for (Index i = 0; i < modes.B.rows(); ++i) {
      const double rate = dynamics_.rates[i];
      for (std::size_t k = 0; k < summary_.parts.size() && rate < slowest; ++k) {
        const Part& part = summary_.parts[k];
        const double settled = modes.B.row(i).dot(part.before);
        const double lost =
            (slowest - rate) * posed_.duration * (settled + modes.x0(i, part.experiment));
        const double moved = summary_.initial_state ? 0 : settled * (slowest / rate - 1);
        sum += (lost * lost / 3 + moved * moved) * modes.C.col(i).squaredNorm() *
               grams_->grams[k](one, one);
      }
    }
    return sum;
  }

  const FamilyProblem& posed_;
  const ModalProblem& summary_;
  const std::unique_ptr<Family> family_;
  Vector x_;  // the latest point, which the next two are of
  Dynamics dynamics_;
  std::optional<ModalGrams> grams_;
};

}  // namespace symid
