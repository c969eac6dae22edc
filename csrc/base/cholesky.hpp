// Cholesky's factorisation in place, and its solution. A short fit has thousands of tiny systems,
// on which Eigen's routines spend most of their time setting out, so those get plain loops.
#pragma once

#include <Eigen/Cholesky>
#include <cmath>

#include "lanes.hpp"

namespace symid {

inline constexpr Index kSmallSystem = 32;

// The lower triangle of H becomes L, with H = L L'. False if H is not positive definite.
inline bool factorise(Matrix& H) {
  const Index n = H.rows();
  if (n > kSmallSystem) return Eigen::LLT<Eigen::Ref<Matrix>>(H).info() == Eigen::Success;
  for (Index j = 0; j < n; ++j) {
    for (Index i = j; i < n; ++i) {
      double left = H(i, j);
      for (Index k = 0; k < j; ++k) left -= H(i, k) * H(j, k);
      if (i == j && left <= 0) return false;
      H(i, j) = i == j ? std::sqrt(left) : left / H(j, j);
    }
  }
  return true;
}

// Replaces X by H⁻¹ X, for H = L L'. A small system has one column of X in each lane.
inline void solve_factored(const MatrixView& L, Eigen::Ref<Matrix> X) {
  const Index n = L.rows();
  if (n > kSmallSystem) {
    const auto solve = [&](auto&& columns) {
      L.triangularView<Eigen::Lower>().solveInPlace(columns);
      L.transpose().triangularView<Eigen::Upper>().solveInPlace(columns);
    };
    return X.cols() == 1 ? solve(X.col(0)) : solve(X);
  }
  Pack x[kSmallSystem];
  for (Index first = 0; first < X.cols(); first += kLanes) {
    const Index lanes = std::min<Index>(kLanes, X.cols() - first);
    for (Index i = 0; i < n; ++i) {
      Pack left{};
      for (int lane = 0; lane < kLanes; ++lane) left[lane] = lane < lanes ? X(i, first + lane) : 0;
      for (Index k = 0; k < i; ++k) left -= L(i, k) * x[k];
      x[i] = left * (1 / L(i, i));
    }
    for (Index i = n - 1; i >= 0; --i) {
      Pack left = x[i];
      for (Index k = n - 1; k > i; --k) left -= L(k, i) * x[k];
      x[i] = left * (1 / L(i, i));
      for (Index lane = 0; lane < lanes; ++lane) X(i, first + lane) = x[i][lane];
    }
  }
}

}  // namespace symid
