// The simulation error of modes with tables, from a summary.
#pragma once

#include <optional>

#include "../inference/criterion.hpp"
#include "grams.hpp"
#include "tables.hpp"

namespace symid {

class TableError : public Criterion {
 public:
  explicit TableError(const TableProblem& posed)
      : posed_(posed), summary_(*posed.summary), layout_(posed.layout) {}

  CriterionTraits traits() const override { return {layout_.own(), summary_.experiments()}; }

  // The few nonlinear unknowns add little work, so they are always included.
  Linearisation linearise(const Vector& x, const Matrix& own, Index, bool, Execution&) override {
    const Index p = layout_.outputs, size = x.size();
    if (!grams_ || log_rates_ != x.head(layout_.modes)) {
      grams_.emplace(summary_, log_rates_ = x.head(layout_.modes), true);
    }
    const std::vector<Part>& parts = summary_.parts;
    Linearisation sums{Matrix::Zero(size, size + 1)};
    sums.output_squares = Vector::Zero(p);
    Matrix gram = Matrix::Zero(size + own.rows() + 1, size + own.rows() + 1);
    for (std::size_t k = 0; k < parts.size(); ++k) {
      const Index e = parts[k].experiment;
      for (Index o = 0; o < p; ++o) {
        if (!parts[k].outputs.tail(p)[o]) continue;
        sums.output_squares[o] += add_product(grams_->grams[k], {layout_, x, own.col(e), o}, gram);
      }
      if (k + 1 < parts.size() && parts[k + 1].experiment == e) continue;
      add_experiment(gram, sums);
      gram.setZero();
      if (layout_.initial_state) sums.priors.push_back({state_prior(size, own.col(e)), e});
    }
    return sums;
  }

  double cost(const Vector&, const Matrix&, double squares) override {
    return std::max(squares, posed_.rounding);
  }

 private:
  // Adds the Gram matrix of the columns that J makes of the features, whose own Gram matrix is M.
  // Returns its entry for the errors.
  double add_product(const Matrix& M, const Coefficients& J, Matrix& sums) const {
    const Index first = layout_.nonlinear(), last = sums.rows() - 1;
    const auto place = [&](Index d) { return d < first ? d : last; };
    for (Index b = first; b < last; ++b) {
      if (!J.scales[b]) continue;
      const double* column = &M(0, J.picked[b]);
      for (Index a = first; a < last; ++a) {
        sums(a, b) += J.scales[a] * J.scales[b] * column[J.picked[a]];
      }
    }
    Matrix half(M.rows(), first + 1);
    summary_.product(M, J.dense, half);
    for (Index d = 0; d <= first; ++d) {
      for (Index a = first; a < last; ++a) {
        const double entry = J.scales[a] * half(J.picked[a], d);
        sums(a, place(d)) += entry, sums(place(d), a) += entry;
      }
      for (Index e = 0; e <= first; ++e)
        sums(place(e), place(d)) += J.dense.col(e).dot(half.col(d));
    }
    return J.dense.col(first).dot(half.col(first));
  }

  // Returns the rows of the prior on one experiment's initial departure from equilibrium.
  Matrix state_prior(Index size, const Vector& own) const {
    const Index n = layout_.modes;
    Matrix rows = Matrix::Zero(n, size + own.size() + 1);
    rows.middleCols(size, n).diagonal() = posed_.departures;
    rows.rightCols(1) = -posed_.departures.cwiseProduct(own.head(n));
    return rows;
  }

  const TableProblem& posed_;
  const ModalProblem& summary_;
  const TableLayout& layout_;
  Vector log_rates_;  // the latest, which the Gram matrices are of
  std::optional<ModalGrams> grams_;
};

}  // namespace symid
