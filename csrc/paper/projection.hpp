// Theorem 1: the orthogonal projection onto the horizontal space, in the eigenbasis of A.
//
// A skew X generates the vertical vector (X A - A X, X B, -C X). In orthonormal coordinates of the
// metric its first part is gaps .* X, with gaps_ij = (l_j - l_i) / sqrt(l_i l_j) for the paper's
// metric and l_j - l_i for the flat one. L_0 is then a product with gaps^2, and
//
//     2 gaps^2 .* X + Q Q' X + X Q Q' + beta = 0,   Q = [B C'].
//
// The operator is positive semidefinite on skew matrices and costs O(n^2 (m + p)) to apply, so
// conjugate gradients solve the equation. Where X is not unique, the projection still is.
#pragma once

#include <Eigen/Cholesky>
#include <cmath>

#include "../base/execution.hpp"

namespace symid {

// An approximate inverse of X -> weights .* X + Z Q' - Q Z', where Z = X Q.
//
// With few columns in Q, close eigenvalues leave the operator so ill-conditioned that its diagonal
// does not help. Woodbury's identity then inverts it through the n (m + p) entries of Z, exactly
// but for a floor on the weights, which bounds the cancellation.
class SkewPreconditioner {
 public:
  SkewPreconditioner(const Matrix& weights, const Matrix& Q)
      : Q_(Q), low_rank_(2 * Q.cols() <= Q.rows() && Q.size() <= kLargest) {
    const Index n = Q.rows(), k = Q.cols();
    const Matrix energy = Q.rowwise().squaredNorm().replicate(1, n);
    inverse_ = weights + (low_rank_ ? kFloor : 1) * (energy + energy.transpose());
    inverse_ = (inverse_.array() > 1e-290).select(inverse_.cwiseInverse(), 0);
    inverse_.diagonal().setZero();
    if (!low_rank_) return;
    Matrix S = Matrix::Identity(n * k, n * k);
    for (Index b = 0; b < k; ++b) {
      for (Index a = b; a < k; ++a) {
        auto block = S.block(a * n, b * n, n, n);
        block -= inverse_.cwiseProduct(Q.col(b) * Q.col(a).transpose());
        block.diagonal() += inverse_ * Q.col(a).cwiseProduct(Q.col(b));
      }
    }
    factor_.compute(S);
  }

  Matrix operator()(const Matrix& residual) const {
    if (!low_rank_) return inverse_.cwiseProduct(residual);
    Matrix Z = inverse_.cwiseProduct(residual) * Q_;
    Z.reshaped() = factor_.solve(Vector(Z.reshaped())).eval();
    const Matrix half = Z * Q_.transpose();
    return inverse_.cwiseProduct(residual - (half - half.transpose()));
  }

 private:
  static constexpr Index kLargest = 3600;  // unknowns, whose matrix takes 100 MB
  static constexpr double kFloor = 1e-7;
  const Matrix& Q_;
  bool low_rank_;
  Matrix inverse_;
  Eigen::LLT<Matrix> factor_;
};

// Solves weights .* X + Q Q' X + X Q Q' = rhs for skew X, until the residual, in the norm of the
// preconditioner, is below `tolerance` or stops falling. Every iterate is exactly skew: rounding
// into the symmetric matrices would grow.
inline Matrix solve_skew(const Matrix& weights, const Matrix& Q, const Matrix& rhs,
                         double tolerance, Execution& execution) {
  const Index n = Q.rows();
  const SkewPreconditioner precondition(weights, Q);
  Matrix X = Matrix::Zero(n, n), best = X, residual = rhs, direction = precondition(residual);
  double size = residual.cwiseProduct(direction).sum(), smallest = size;
  const Index patience = 50 + Q.size() / 4;
  for (Index idle = 0; size > tolerance * tolerance && idle < patience; ++idle) {
    execution.check();
    const Matrix half = Q * (Q.transpose() * direction);
    const Matrix image = weights.cwiseProduct(direction) + (half - half.transpose());
    const double curvature = direction.cwiseProduct(image).sum(), previous = size;
    if (!(curvature > 0)) break;
    X += size / curvature * direction;
    residual -= size / curvature * image;
    const Matrix descent = precondition(residual);
    size = residual.cwiseProduct(descent).sum();
    direction = descent + size / previous * direction;
    if (size < smallest) smallest = size, best = X, idle = 0;
  }
  return best;
}

inline Tangent project_horizontal(const Matrix& gaps, const Matrix& B, const Matrix& C,
                                  const Tangent& eta, Execution& execution) {
  Matrix Q(B.rows(), B.cols() + C.rows());
  Q << B, C.transpose();
  const Matrix half = gaps.cwiseProduct(eta.a) + eta.b * B.transpose() + eta.c.transpose() * C;
  const Matrix beta = half - half.transpose();
  const double norm = std::sqrt(eta.a.squaredNorm() + eta.b.squaredNorm() + eta.c.squaredNorm());
  const Matrix X = solve_skew(2 * gaps.cwiseAbs2(), Q, -beta, 1e-12 * norm, execution);
  return {eta.a + gaps.cwiseProduct(X), eta.b + X * B, eta.c - C * X};
}

}  // namespace symid
