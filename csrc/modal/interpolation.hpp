// From the rates of a summary to any others.
#pragma once

#include <cmath>

#include "../base/types.hpp"

namespace symid {

// Any filter as a combination of the bank's: with every rate moved right by `damping`,
//
//     w_j(rate) = 2 n_j / (rate + n_j)  prod_{k != j} (rate - n_k) (n_j + n_k) /
//                                                      ((rate + n_k) (n_j - n_k)).
//
// The relative error is prod_k |rate - n_k| / (rate + n_k), times exp(damping t). Damping by about
// one over the duration costs little accuracy and reaches rates all the way down to zero.
class Interpolation {
 public:
  Interpolation(const Vector& nodes, double damping)
      : nodes_(nodes), damping_(damping), scale_(2 * (nodes_ + damping)) {
    for (Index j = 0; j < size(); ++j) {
      for (Index k = 0; k < size(); ++k) {
        if (k != j) scale_[j] *= (nodes_[j] + nodes_[k] + 2 * damping) / (nodes_[j] - nodes_[k]);
      }
    }
  }

  Index size() const { return nodes_.size(); }

  // Weights for the free responses and for the unit-gain filters: r x n, followed, if asked for,
  // by n columns of derivatives with respect to the log rates.
  void weights(const Vector& log_rates, bool derivatives, Matrix& free, Matrix& forced) const {
    const Index n = log_rates.size(), r = size();
    free.resize(r, derivatives ? 2 * n : n);
    forced.resizeLike(free);
    Eigen::ArrayXd inverse(r), factor(r), slope(r), value(r), derivative(r);
    for (Index i = 0; i < n; ++i) {
      const double rate = std::exp(log_rates[i]);
      inverse = 1 / (nodes_ + (rate + 2 * damping_));
      factor = (rate - nodes_) * inverse;
      slope = (1 - factor) * inverse;
      // Products from the left and from the right leave out factor j without dividing by it.
      double product = 1, change = 0;
      for (Index j = 0; j < r; ++j) {
        value[j] = product, derivative[j] = change;
        change = change * factor[j] + product * slope[j], product *= factor[j];
      }
      product = 1, change = 0;
      for (Index j = r - 1; j >= 0; --j) {
        derivative[j] = derivative[j] * product + value[j] * change, value[j] *= product;
        change = change * factor[j] + product * slope[j], product *= factor[j];
      }
      free.col(i) = scale_ * inverse * value;
      forced.col(i) = free.col(i).array() * rate / nodes_;
      if (!derivatives) continue;
      free.col(n + i) = rate * scale_ * inverse * (derivative - inverse * value);
      forced.col(n + i) = forced.col(i).array() + free.col(n + i).array() * rate / nodes_;
    }
  }

 private:
  Eigen::ArrayXd nodes_;
  double damping_;
  Eigen::ArrayXd scale_;
};

}  // namespace symid
