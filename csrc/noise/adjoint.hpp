// The gradient of a sum of squared innovations in all numbers of a predictor whose gains are
// frozen, by one sweep forward and one back. That costs as much as three hypotheses, where
// differences take one for each unknown.
#pragma once

#include "../base/execution.hpp"
#include "disturbance.hpp"

namespace symid {

// One hypothesis of predictor.hpp, on a grid; or derivatives by its numbers.
struct FrozenPredictor {
  Matrix H, gains, B, direct;  // a column for each output, or for each input in B
  Vector decay, passed, x;

  FrozenPredictor zero() const {
    const auto like = [](const Matrix& M) { return Matrix::Zero(M.rows(), M.cols()); };
    return {like(H), like(gains), like(B), like(direct), like(decay), like(passed), like(x)};
  }

  // Returns how much less the sum is with the `other` than with `own`, by this gradient.
  double fall(const FrozenPredictor& own, const FrozenPredictor& other) const {
    const auto by = [&](auto member) {
      return (this->*member).cwiseProduct(own.*member - other.*member).sum();
    };
    using F = FrozenPredictor;
    return by(&F::H) + by(&F::gains) + by(&F::B) + by(&F::direct) + by(&F::decay) + by(&F::passed) +
           by(&F::x);
  }
};

struct AdjointSweep {
  Matrix innovations;        // outputs by rows; zero where a reading is missing
  FrozenPredictor gradient;  // of half the sum of (weight innovation)^2
};

// Over the rows from `first` on, with a weight for each output.
inline AdjointSweep adjoint_sweep(const FrozenPredictor& own, const Channels& inputs,
                                  const Series& y, Index first, const Vector& weights,
                                  Execution& execution) {
  const Index n = own.x.size(), flows = own.passed.size(), m = inputs.count(), p = weights.size();
  const Index rows = y.rows - first;
  const Eigen::Map<const Matrix> u(inputs.data + first * m, m, rows);
  const Eigen::Map<const Matrix> readings(y.values + first * p, p, rows);
  const bool* present = y.present + first * p;
  AdjointSweep sweep{Matrix::Zero(p, rows), own.zero()};
  auto& [e, gradient] = sweep;

  Matrix states(n, rows);  // given the readings of their row
  Vector x = own.x;
  for (Index k = 0; k < rows; ++k) {
    if (k % 64 == 0) execution.check();
    for (Index o = 0; o < p; ++o) {
      if (!present[k * p + o]) continue;
      const double direct = own.direct.col(o).head(m).dot(u.col(k)) + own.direct(m, o);
      e(o, k) = readings(o, k) - direct - own.H.col(o).dot(x);
      x += e(o, k) * own.gains.col(o);
    }
    states.col(k) = x;
    x.array() *= own.decay.array();
    x.head(flows) += own.passed.cwiseProduct(states.col(k).tail(flows));
    for (Index c = 0; c < m; ++c) x += u(c, k) * own.B.col(c);
  }

  Vector& by_x = gradient.x;
  for (Index k = rows - 1; k >= 0; --k) {
    if (k % 64 == 0) execution.check();
    x = states.col(k);
    for (Index c = 0; c < m; ++c) gradient.B.col(c) += u(c, k) * by_x;
    gradient.decay += by_x.cwiseProduct(x);
    gradient.passed += by_x.head(flows).cwiseProduct(x.tail(flows));
    by_x.tail(n - flows).array() *= own.decay.tail(n - flows).array();
    by_x.tail(flows) += own.passed.cwiseProduct(by_x.head(flows));
    by_x.head(flows).array() *= own.decay.head(flows).array();
    for (Index o = p - 1; o >= 0; --o) {
      if (!present[k * p + o]) continue;
      const double by_e = weights[o] * weights[o] * e(o, k) + own.gains.col(o).dot(by_x);
      x -= e(o, k) * own.gains.col(o);
      gradient.gains.col(o) += e(o, k) * by_x;
      gradient.H.col(o) -= by_e * x;
      gradient.direct.col(o).head(m) -= by_e * u.col(k), gradient.direct(m, o) -= by_e;
      by_x -= by_e * own.H.col(o);
    }
  }
  return sweep;
}

}  // namespace symid
