// The factorisation behind `solve_semidefinite`, kept for further right-hand sides, and for a
// matrix from which something has been projected out.
#pragma once

#include "../base/cholesky.hpp"

namespace symid {

// A Cholesky factor of a matrix that is positive semidefinite up to the rounding of `diagonal`.
class ScaledFactor {
 public:
  ScaledFactor() = default;

  // Reads the lower triangle. An unknown whose entry of `diagonal` is zero comes out as zero.
  ScaledFactor(const MatrixView& H, const Vector& diagonal)
      : scale_((diagonal.array() > 0).select(diagonal.array().rsqrt(), 0)) {
    for (double jitter = 1e-14; jitter < 1e3; jitter *= 30) {
      L_ = scale_.asDiagonal() * H * scale_.asDiagonal();
      L_.diagonal().array() += (scale_.array() > 0).select(jitter, Vector::Ones(H.rows()).array());
      if (factorise(L_)) return;
    }
    scale_.setZero(), L_.setIdentity();
  }

  // Returns W with W'W = X' H⁻¹ X.
  Matrix whitened(Matrix X) const {
    X.array().colwise() *= scale_.array();
    L_.triangularView<Eigen::Lower>().solveInPlace(X);
    return X;
  }

  // Returns H⁻¹ X.
  Matrix solved(Matrix X) const {
    X.array().colwise() *= scale_.array();
    solve_factored(L_, X);
    X.array().colwise() *= scale_.array();
    return X;
  }

 private:
  Vector scale_;
  Matrix L_;
};

}  // namespace symid
