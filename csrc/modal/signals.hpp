// From a summary to the sums of the modes' own signals.
//
// A step needs each mode's derivative only as a whole, ds_i = sum_c B_ic dx_c + x0_i df. Combining
// the filters first takes a fraction of the work and the memory of a Gram matrix of all the dx_c.
#pragma once

#include "grams.hpp"

namespace symid {

// The signals are the modes' derivatives with respect to log rate, and then the modes' s_i.
struct SignalSums {
  Matrix with_features;  // features x 2n
  Matrix own;            // 2n x 2n
};

class ModeSignals {
 public:
  // The `grams` are those of the `modes`, without derivatives and with this `ridge`.
  ModeSignals(const ModalProblem& problem, const ModalGrams& grams, const Modes& modes,
              double ridge)
      : problem_(problem), grams_(grams), modes_(modes), ridge_(ridge) {
    problem.bank->weights(modes.log_rates, true, free_, forced_);
  }

  // Returns the sums over the rows of part k.
  SignalSums of_part(std::size_t k) const {
    const Part& part = problem_.parts[k];
    const Index n = grams_.n, m = problem_.m;
    Matrix gains(n, m + 1);
    gains << modes_.B, modes_.x0.col(part.experiment);
    const auto combined = [&](const MatrixView& by_feature) {
      Matrix sums = Matrix::Zero(by_feature.rows(), n);
      for (Index c = 0; c <= m; ++c) {
        sums += by_feature.middleCols(grams_.value(c, 0), n) * gains.col(c).asDiagonal();
      }
      return sums;
    };
    SignalSums sums{Matrix(grams_.grams[k].rows(), 2 * n), Matrix(2 * n, 2 * n)};
    set_derivatives(part, gains, sums);
    add_ridge(part, gains, sums);
    sums.with_features.rightCols(n) = combined(grams_.grams[k]);
    sums.own.rightCols(n) = combined(Matrix(sums.with_features.transpose()));
    sums.own.bottomLeftCorner(n, n) = sums.own.topRightCorner(n, n).transpose();
    return sums;
  }

 private:
  void set_derivatives(const Part& part, const Matrix& gains, SignalSums& sums) const {
    const Index n = grams_.n, m = problem_.m, r = free_.rows(), filters = (m + 1) * r;
    const Vector starts = gains.col(m) + modes_.B * part.before;
    Matrix weights(n, filters), products(n, part.gram.cols());  // by the bank's filters
    for (Index c = 0; c < m; ++c) {
      weights.middleCols(c * r, r) = gains.col(c).asDiagonal() * forced_.rightCols(n).transpose();
    }
    weights.rightCols(r) = starts.asDiagonal() * free_.rightCols(n).transpose();
    for (Index first = 0; first < products.cols(); first += r) {  // so many stay in the cache
      const Index count = std::min(r, products.cols() - first);
      problem_.product(weights, part.gram.block(0, first, filters, count),
                       products.middleCols(first, count));
    }
    Matrix with_free(n, n), with_forced(n, n);
    problem_.product(products.middleCols(m * r, r), free_.leftCols(n), with_free);
    auto left = sums.with_features.leftCols(n);
    for (Index c = 0; c < m; ++c) {
      problem_.product(products.middleCols(c * r, r), forced_.leftCols(n), with_forced);
      left.middleRows(grams_.value(c, 0), n) =
          (with_forced + part.before[c] * with_free).transpose();
    }
    left.middleRows(grams_.value(m, 0), n) = with_free.transpose();
    left.bottomRows(m + 1 + problem_.p) = products.rightCols(m + 1 + problem_.p).transpose();
    problem_.product(products.leftCols(filters), weights.transpose(), sums.own.topLeftCorner(n, n));
  }

  // The ridge of `ModalGrams` is on each feature alone, so it joins a feature only to its own
  // derivative. Those of an input combine that input's filters and the free responses.
  void add_ridge(const Part& part, const Matrix& gains, SignalSums& sums) const {
    const Index n = grams_.n, m = problem_.m, r = free_.rows(), one = (m + 1) * r + m;
    const double rows = part.gram(one, one);
    if (!(rows > 0)) return;
    Matrix gram(2 * r + 1, 2 * r), weights(2 * r, 2 * n), products(2 * r + 1, n);
    for (Index c = 0; c <= m; ++c) {
      const auto block = [&](Index a, Index b) { return part.gram.block(a * r, b * r, r, r); };
      gram << block(c, c), block(c, m), block(m, c), block(m, m),
          part.gram.col(one).segment(c * r, r).transpose(),
          part.gram.col(one).segment(m * r, r).transpose();
      weights << (c < m ? 1.0 : 0.0) * forced_, (c < m ? part.before[c] : 1.0) * free_;
      problem_.product(gram, weights.rightCols(n), products);
      for (Index i = 0; i < n; ++i) {
        const auto with_derivative = [&](Index j) {
          const double sum = weights.col(j).dot(products.col(i).head(2 * r));
          const double mean = gram.row(2 * r).dot(weights.col(j)) / rows;
          return ModalGrams::ridge_on(sum, mean * products(2 * r, i), ridge_);
        };
        sums.with_features(grams_.value(c, i), i) += gains(i, c) * with_derivative(i);
        sums.own(i, i) += gains(i, c) * gains(i, c) * with_derivative(n + i);
      }
    }
  }

  const ModalProblem& problem_;
  const ModalGrams& grams_;
  const Modes& modes_;
  double ridge_;
  Matrix free_, forced_;  // see `Interpolation`
};

}  // namespace symid
