// The paper's backward recursion for the gradient (Section IV-A), in O(K n^2):
//
//     gamma_k = C' e_k + A' gamma_{k+1},
//     G_A = -2 sum gamma_{k+1} x_k',  G_B = -2 sum gamma_{k+1} u_k',  G_C = -2 sum e_k x_k'.
//
// It needs no eigenbasis and no powers of A. States are kept at checkpoints and recomputed a block
// at a time, so memory is O(n sqrt(K)).
#pragma once

#include <cmath>

#include "../base/execution.hpp"

namespace symid {

// u and y have rows 0..K. The state starts at zero and the cost sums rows 1..K.
inline Gradient recursion_gradient(const Matrix& A, const Matrix& B, const Matrix& C,
                                   const Channels& u, const Channels& y, Execution& execution) {
  const FlushSubnormals flush;
  const Index n = A.rows(), m = u.count(), p = y.count();
  const Index block = std::max<Index>(256, std::sqrt(u.rows)), blocks = ceil_div(u.rows, block);
  const Matrix A_transposed = A.transpose();
  Matrix checkpoints = Matrix::Zero(n, blocks + 1), X(n, block + 1), Gamma(n, block + 1), U, E;

  const auto simulate_block = [&](Index b) {
    execution.check();
    const Index rows = std::min(block, u.rows - b * block);
    U = Matrix::NullaryExpr(m, rows, [&](Index c, Index k) { return u(b * block + k, c); });
    X.col(0) = checkpoints.col(b);
    X.middleCols(1, rows).noalias() = B * U;
    for (Index k = 0; k < rows; ++k) X.col(k + 1).noalias() += A * X.col(k);
    return rows;
  };
  for (Index b = 0; b + 1 < blocks; ++b) checkpoints.col(b + 1) = X.col(simulate_block(b));

  Gradient result{0, Matrix::Zero(n, n), Matrix::Zero(n, m), Matrix::Zero(p, n), {}, {}};
  Vector gamma = Vector::Zero(n);
  for (Index b = blocks - 1; b >= 0; --b) {
    const Index rows = simulate_block(b);
    E = Matrix::NullaryExpr(p, rows, [&](Index o, Index k) { return y(b * block + k, o); });
    E.noalias() -= C * X.leftCols(rows);
    if (b == 0) E.col(0).setZero();
    Gamma.leftCols(rows).noalias() = C.transpose() * E;
    Gamma.col(rows) = gamma;
    for (Index k = rows - 1; k >= 0; --k) Gamma.col(k).noalias() += A_transposed * Gamma.col(k + 1);
    gamma = Gamma.col(0);
    result.cost += E.squaredNorm();
    result.A.noalias() -= 2 * Gamma.middleCols(1, rows) * X.leftCols(rows).transpose();
    result.B.noalias() -= 2 * Gamma.middleCols(1, rows) * U.transpose();
    result.C.noalias() -= 2 * E * X.leftCols(rows).transpose();
  }
  return result;
}

}  // namespace symid
