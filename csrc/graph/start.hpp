// The initial state that suits one experiment best, for given modes.
#pragma once

#include <Eigen/Cholesky>
#include <utility>

#include "whitening.hpp"

namespace symid {

// Least squares in the initial state, over the rows that it reaches, by conjugate gradients. The
// preconditioner is the normal matrix of outputs that share one filter and have no gaps, so such
// outputs need one step.
class StartFit {
 public:
  StartFit(const GraphModes& modes, const StackedRows& data, const Whitening& filter,
           Index experiment)
      : modes_(modes), filter_(filter), state_(modes.starts.row(experiment).transpose()) {
    const Index first = data.bounds[experiment];
    strip_ = {first, reach(data.bounds[experiment + 1] - first), 0, modes.H.rows()};
    powers_.resize(strip_.rows, state_.size());
    powers_.row(0).setOnes();
    for (Index k = 1; k < strip_.rows; ++k)
      powers_.row(k) = powers_.row(k - 1).cwiseProduct(modes.poles.transpose());
  }

  // Returns the state. Row k of `drives` is B u[k]. Steps end when they gain less than
  // `negligible`.
  Vector solve(const ConstRowsView& drives, const ConstRowsView& y, double negligible,
               Execution& execution) {
    constexpr int kMaxSteps = 100;
    const Eigen::LDLT<Matrix> preconditioner(approximate_normal_matrix());
    Vector gradient = pulled_back(innovations(drives, y));
    Vector direction = preconditioner.solve(gradient);
    double promise = gradient.dot(direction);
    for (int step = 0; step < kMaxSteps && promise > negligible; ++step) {
      RowMajorMatrix response = powers_ * (modes_.H * direction.asDiagonal()).transpose();
      whiten(filter_, strip_, response);
      const double length = promise / response.squaredNorm();
      if (!std::isfinite(length)) break;
      state_ += length * direction;
      gradient -= length * pulled_back(std::move(response));
      const Vector next = preconditioner.solve(gradient);
      const double before = std::exchange(promise, gradient.dot(next));
      direction = next + promise / before * direction;
      execution.check();
    }
    return state_;
  }

 private:
  // Counts the rows until the slowest mode, and the filter's answer to it, have died away.
  Index reach(Index rows) const {
    constexpr double kDecay = 8;  // time constants, which leave 1e-7 of a mode's energy
    const double pole = std::max(modes_.poles.maxCoeff(), filter_.poles.maxCoeff());
    return std::min<double>(rows, 1 + kDecay / std::max(1 - pole, 1.0 / rows));
  }

  RowMajorMatrix innovations(const ConstRowsView& drives, const ConstRowsView& y) const {
    RowMajorMatrix states(strip_.rows, state_.size());
    states.row(0) = state_;
    for (Index k = 1; k < strip_.rows; ++k) {
      states.row(k) = states.row(k - 1).cwiseProduct(modes_.poles.transpose()) +
                      drives.row(strip_.first + k - 1);
    }
    RowMajorMatrix errors = states * modes_.H.transpose();
    const auto read = y.middleRows(strip_.first, strip_.rows).array();
    errors = (read == read).select(read - errors.array(), 0);
    whiten(filter_, strip_, errors);
    return errors;
  }

  // Returns J' e, where J leads from the initial state to the innovations.
  Vector pulled_back(RowMajorMatrix innovations) const {
    whiten_transposed(filter_, strip_, innovations);
    const Matrix by_output = innovations.transpose() * powers_;
    return by_output.cwiseProduct(modes_.H).colwise().sum();
  }

  Matrix approximate_normal_matrix() const {
    const auto scales = filter_.scales.middleRows(strip_.first, strip_.rows);
    const auto gains = filter_.gains.middleRows(strip_.first, strip_.rows);
    const Vector weights = scales.colwise().squaredNorm().transpose() / strip_.rows;
    const Vector relative =
        (weights.array() > 0).select(weights.cwiseInverse(), 0) / weights.size();
    const double pole = filter_.poles.mean();
    RowMajorMatrix whitened(strip_.rows, state_.size());
    RowArray state = RowArray::Zero(state_.size());
    for (Index k = 0; k < strip_.rows; ++k) {
      whitened.row(k) = powers_.row(k).array() - state;
      state = pole * state + gains.row(k).mean() * whitened.row(k).array();
      whitened.row(k) *= std::sqrt(scales.row(k).cwiseAbs2().dot(relative));
    }
    const Matrix in_time = whitened.transpose() * whitened;
    const Matrix in_space = modes_.H.transpose() * (weights.asDiagonal() * modes_.H);
    Matrix normal = in_time.cwiseProduct(in_space);
    normal.diagonal().array() += 1e-10 * normal.diagonal().maxCoeff();  // no sensor may see a mode
    return normal;
  }

  const GraphModes& modes_;
  const Whitening& filter_;
  Vector state_;
  Strip strip_;
  RowMajorMatrix powers_;  // of the poles, one for each row
};

}  // namespace symid
