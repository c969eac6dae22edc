// The types that all kernels share. Throughout: K rows, n states, m inputs, p outputs.
#pragma once

#include <Eigen/Core>

namespace symid {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMajorMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using MatrixView = Eigen::Ref<const Matrix>;

// A borrowed row-major record with time down the rows. Channel c reads as
// (stored - shift[c]) * scale[c], so normalising a record never copies it.
struct Channels {
  Channels(const double* data, Index rows, Index count)
      : data(data), rows(rows), shift(Vector::Zero(count)), scale(Vector::Ones(count)) {}

  Index count() const { return shift.size(); }
  double operator()(Index row, Index c) const {
    return (data[row * count() + c] - shift[c]) * scale[c];
  }

  const double* data;
  Index rows;
  Vector shift, scale;
};

// The cost sum |y - y_hat|^2 and its Euclidean gradient. `A` is the paper's G_A, not symmetrised.
struct Gradient {
  double cost = 0;
  Matrix A, B, C;
  Matrix direct;  // with respect to [D offset], where the system has them
  Vector x0;
};

struct Tangent {
  Matrix a, b, c;  // n x n symmetric, n x m, p x n
};

inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

}  // namespace symid
