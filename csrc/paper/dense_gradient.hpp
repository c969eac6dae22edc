// The gradient for a dense, symmetric A, by way of its eigenbasis.
#pragma once

#include <Eigen/Eigenvalues>
#include <stdexcept>

#include "../base/execution.hpp"
#include "../simulation/system.hpp"

namespace symid {

// (A, B, C) in the eigenbasis of A = V diag(poles) V'.
struct Diagonalised {
  Diagonalised(const Matrix& A, const Matrix& B, const Matrix& C) {
    if (!A.size() || !B.size() || !C.size()) throw std::invalid_argument("a matrix is empty");
    if (!A.allFinite() || !B.allFinite() || !C.allFinite()) {
      throw std::invalid_argument("A, B and C must be finite");
    }
    if ((A - A.transpose()).cwiseAbs().maxCoeff() > 1e-10 * A.cwiseAbs().maxCoeff()) {
      throw std::invalid_argument("A must be symmetric");
    }
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(A);
    V = eigen.eigenvectors();
    system = {eigen.eigenvalues(), V.transpose() * B, C * V, {}, Vector::Zero(A.rows())};
  }
  Matrix V;
  ModalSystem system;
};

// `sweep` is modal_gradient and `recursion` is recursion_gradient, in a build of the caller's
// choice.
template <class Sweep, class Recursion>
Gradient dense_gradient(const Matrix& A, const Matrix& B, const Matrix& C, const Channels& u,
                        const Channels& y, Sweep sweep, Recursion recursion, Execution& execution) {
  const Diagonalised modal(A, B, C);
  Gradient G = sweep(modal.system, u, Target{y, 1, false}, false, execution);
  // The sweep forms powers of each pole, which can overflow although the answer is finite: an
  // unstable mode may be excited only near the end of the record.
  if (!G.A.allFinite()) return recursion(A, B, C, u, y, execution);
  G.A = modal.V * G.A * modal.V.transpose();
  G.B = modal.V * G.B;
  G.C = G.C * modal.V.transpose();
  return G;
}

}  // namespace symid
