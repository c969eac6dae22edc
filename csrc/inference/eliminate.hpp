// The one elimination of linear unknowns. A `system` is the normal equations [H g].
#pragma once

#include <vector>

#include "../base/cholesky.hpp"

namespace symid {

// Solves H X = rhs for a matrix that is positive semidefinite up to the rounding of a Gram matrix.
// An unknown whose diagonal entry is zero comes out as zero.
inline Matrix solve_semidefinite(const MatrixView& H, const MatrixView& rhs) {
  const Vector scale = (H.diagonal().array() > 0).select(H.diagonal().array().rsqrt(), 0);
  for (double jitter = 1e-14; jitter < 1e3; jitter *= 30) {
    Matrix L = scale.asDiagonal() * H * scale.asDiagonal();
    L.diagonal().setConstant(1 + jitter);
    if (!factorise(L)) continue;
    Matrix X = scale.asDiagonal() * rhs;
    solve_factored(L, X);
    X.array().colwise() *= scale.array();
    return X;
  }
  return Matrix::Zero(rhs.rows(), rhs.cols());
}

// The Schur complement: the system of the first `kept` unknowns, while the others follow at their
// best, which is coupling [-kept; 1]. With nonlinear unknowns kept, this is variable projection
// with Kaufman's Jacobian.
inline Matrix eliminate(const Matrix& system, Index kept, Matrix* coupling = nullptr) {
  const Index others = system.rows() - kept;
  Matrix rest(system.rows(), kept + 1);
  rest << system.leftCols(kept), system.rightCols(1);
  if (!others) return rest;
  const Matrix follow =
      solve_semidefinite(system.block(kept, kept, others, others), rest.bottomRows(others));
  if (coupling) *coupling = follow;
  return rest.topRows(kept) - system.block(0, kept, kept, others) * follow;
}

// The best step s >= lowest, where lowest <= 0, by Lawson and Hanson's active set method. That
// holds one more unknown in each round, so at first all that overshoot are held at once.
inline Vector least_squares(const Matrix& system, const Vector& lowest) {
  const Index n = system.rows();
  const Vector scale = system.diagonal().cwiseMax(1e-300).cwiseSqrt();
  Vector step = Vector::Zero(n);
  Eigen::ArrayX<bool> is_held = lowest.array() == 0;
  for (Index round = 0, released = -1; n && round < 11 * n; ++round) {
    Matrix H = system.leftCols(n);
    H.diagonal() = is_held.select(0, H.diagonal());
    const Vector move = solve_semidefinite(H, system.col(n) - system.leftCols(n) * step);
    if (released < 0 && ((step + move).array() < lowest.array()).any()) {
      step = (step + move).cwiseMax(lowest);
      is_held = step.array() == lowest.array();
      continue;
    }
    Index blocking = -1;
    double share = 1;
    for (Index i = 0; i < n; ++i) {
      if (step[i] + share * move[i] < lowest[i])
        share = (lowest[i] - step[i]) / move[i], blocking = i;
    }
    step = (step + share * move).cwiseMax(lowest);
    if (blocking >= 0) {
      if (blocking == released && share == 0) break;  // only rounding had pulled at it
      is_held[blocking] = true, step[blocking] = lowest[blocking];
      continue;
    }
    const Vector pull = (system.col(n) - system.leftCols(n) * step).cwiseQuotient(scale);
    if (!(Vector(is_held.select(pull, 0)).maxCoeff(&released) > 0)) break;
    is_held[released] = false;
  }
  return step;
}

}  // namespace symid
