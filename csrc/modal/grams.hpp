// From a summary to the Gram matrices of particular modes.
#pragma once

#include "interpolation.hpp"
#include "problem.hpp"

namespace symid {

// The Gram matrices, one per part, of the features of particular modes.
struct ModalGrams {
  ModalGrams(const ModalProblem& problem, const Vector& log_rates, bool derivatives,
             const ModalPriors& priors = {})
      : n(log_rates.size()), width(derivatives ? 2 * n : n), m(problem.m) {
    Matrix free, forced;
    problem.bank->weights(log_rates, derivatives, free, forced);
    const Matrix free_rows = free.transpose(), forced_rows = forced.transpose();
    const Index r = problem.bank->size(), q = m + 1 + problem.p;
    Matrix half((m + 1) * r + q, width);
    for (const Part& part : problem.parts) {
      Matrix& M = grams.emplace_back(statics() + q, statics() + q);
      for (Index d = 0; d <= m; ++d) {
        const Index below = half.rows() - d * r;
        problem.product(part.gram.block(d * r, d * r, below, r), d < m ? forced : free,
                        half.bottomRows(below));
        for (Index c = d; c <= m; ++c) {
          problem.product(c < m ? forced_rows : free_rows, half.middleRows(c * r, r),
                          M.block(c * width, d * width, width, width));
        }
        M.block(statics(), d * width, q, width) = half.bottomRows(q);
      }
      M.bottomRightCorner(q, q) = part.gram.bottomRightCorner(q, q);
      M.triangularView<Eigen::StrictlyUpper>() = M.transpose();
      start_from(M, part.before);
      add_ridge(M, priors.ridge);
      M.diagonal().segment(value(m, 0), n).array() += priors.state_ridge;
    }
  }

  // Picks some of the modes, without their derivatives.
  ModalGrams(const ModalGrams& all, const std::vector<Index>& modes)
      : n(modes.size()), width(n), m(all.m) {
    std::vector<Index> kept;
    for (Index c = 0; c <= m; ++c) {
      for (Index i : modes) kept.push_back(all.value(c, i));
    }
    for (Index s = all.statics(); s < all.grams[0].rows(); ++s) kept.push_back(s);
    for (const Matrix& M : all.grams) grams.emplace_back(M(kept, kept));
  }

  // Where the features stand. Channel m is the free response.
  Index value(Index c, Index i) const { return c * width + i; }
  Index derivative(Index c, Index i) const { return c * width + n + i; }
  Index statics() const { return (m + 1) * width; }
  Index outputs() const { return statics() + m + 1; }

  // Returns the coefficients on the features that give the errors y - y_hat of one experiment.
  Matrix error_coefficients(const Modes& modes, Index experiment) const {
    const Index p = modes.C.rows();
    Matrix V = Matrix::Zero(outputs() + p, p);
    for (Index c = 0; c <= m; ++c) {
      const auto gains = c < m ? modes.B.col(c) : modes.x0.col(experiment);
      V.middleRows(value(c, 0), gains.size()) = -(gains.asDiagonal() * modes.C.transpose());
    }
    V.middleRows(statics(), m + 1) = -modes.direct.transpose();
    if (modes.offsets.size()) V.row(statics() + m) -= modes.offsets.col(experiment).transpose();
    V.bottomRows(p).setIdentity();
    return V;
  }

  // Returns the squared errors of each output, including the ridge.
  Vector squared_errors(const ModalProblem& problem, const Modes& modes) const {
    Vector sums = Vector::Zero(problem.p);
    for (std::size_t k = 0; k < grams.size(); ++k) {
      const Matrix V = error_coefficients(modes, problem.parts[k].experiment);
      Matrix products(V.rows(), V.cols());
      problem.product(grams[k], V, products);
      sums += products.cwiseProduct(V).colwise().sum().transpose().cwiseProduct(
          problem.parts[k].outputs);
    }
    return sums;
  }

  // Returns, for each experiment, the sum over its rows of each feature times each output's error.
  std::vector<Matrix> correlations(const ModalProblem& problem, const Modes& modes) const {
    std::vector<Matrix> sums(problem.experiments(), Matrix::Zero(grams[0].rows(), problem.p));
    for (std::size_t k = 0; k < grams.size(); ++k) {
      const Part& part = problem.parts[k];
      const Matrix V = error_coefficients(modes, part.experiment) * part.outputs.asDiagonal();
      sums[part.experiment].noalias() += grams[k] * V;
    }
    return sums;
  }

  static constexpr double kRounding = 1e-14;  // of an entry, relative to the diagonal

  // Returns what `add_ridge` adds to an entry, of which the features' means make up `of_means`.
  static double ridge_on(double entry, double of_means, double ridge) {
    return kRounding * entry + ridge * (entry - of_means);
  }

  Index n, width, m;
  std::vector<Matrix> grams;

 private:
  // A filter that starts from v is the one from rest, plus v times the free response.
  void start_from(Matrix& M, const Vector& before) const {
    if (before.isZero(0)) return;
    for (Index c = 0; c < m; ++c) {
      M.middleCols(value(c, 0), width) += before[c] * M.middleCols(value(m, 0), width);
    }
    for (Index j = 0; j < M.cols(); ++j) {
      for (Index c = 0; c < m; ++c) {
        M.col(j).segment(value(c, 0), width) += before[c] * M.col(j).segment(value(m, 0), width);
      }
    }
  }

  // Penalising each feature's own variance is the same as inflating its diagonal block, so the
  // cost, the gradient and the normal equations all get the ridge from here.
  //
  // The entries are rounded, so a cost is off by up to its squared coefficients times that
  // rounding. Charging every candidate for it leaves nothing to gain from terms that cancel.
  void add_ridge(Matrix& M, double ridge) const {
    const Index one = statics() + m;
    if (!(M(one, one) > 0)) return;
    for (Index c = 0; c <= m; ++c) {
      for (Index i = value(c, 0), end = i + width; i < value(c, n); ++i) {
        for (Index a = i; a < end; a += n) {
          const double mean = M(a, one) / M(one, one);
          for (Index b = i; b < end; b += n) {
            M(a, b) += ridge_on(M(a, b), mean * M(b, one), ridge);
          }
        }
      }
    }
  }
};

}  // namespace symid
