// Cholesky's factorisation in place, and its solution for the few columns that a fit has.
#pragma once

#include <Eigen/Cholesky>

#include "types.hpp"

namespace symid {

// The lower triangle of H becomes L, with H = L L'. False if H is not positive definite.
inline bool factorise(Matrix& H) {
  return Eigen::LLT<Eigen::Ref<Matrix>>(H).info() == Eigen::Success;
}

// In place, for H = L L'. Eigen's solver for many columns pays only from about this size.
inline void solve_factored(const MatrixView& L, Eigen::Ref<Matrix> X) {
  const Index n = L.rows();
  if (X.cols() > 4 && n > 32) {
    L.triangularView<Eigen::Lower>().solveInPlace(X);
    L.transpose().triangularView<Eigen::Upper>().solveInPlace(X);
    return;
  }
  for (Index i = 0; i < n; ++i) {
    const auto below = L.col(i).tail(n - i - 1);
    for (auto x : X.colwise()) x.tail(n - i - 1) -= (x[i] /= L(i, i)) * below;
  }
  for (Index i = n - 1; i >= 0; --i) {
    const auto below = L.col(i).tail(n - i - 1);
    for (auto x : X.colwise()) x[i] = (x[i] - below.dot(x.tail(n - i - 1))) / L(i, i);
  }
}

}  // namespace symid
