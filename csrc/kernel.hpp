// The kernel in the paper's notation, on plain row-major arrays. This header is the supported entry
// point for compiled code; it needs neither Python nor the GIL.
//
// A is n x n and symmetric, B is n x m, C is p x n. u (rows x m) and y (rows x p) have rows 0..K,
// the state starts at zero, and the cost sums rows 1..K.
#pragma once

#include <stdexcept>

#include "paper/dense_gradient.hpp"
#include "paper/recursion.hpp"
#include "simulation/modal_gradient.hpp"

namespace symid {

namespace detail {

inline Matrix read(const double* data, Index rows, Index columns) {
  if (rows < 1 || columns < 1) throw std::invalid_argument("n, m and p must be at least 1");
  return Eigen::Map<const RowMajorMatrix>(data, rows, columns);
}

inline void write(const Matrix& matrix, double* data) {
  Eigen::Map<RowMajorMatrix>(data, matrix.rows(), matrix.cols()) = matrix;
}

}  // namespace detail

// Writes the response to y_hat (rows x p).
inline void simulate(Index n, Index m, Index p, Index rows, const double* A, const double* B,
                     const double* C, const double* u, double* y_hat, int threads = 1) {
  using namespace detail;
  Execution execution(threads);
  const Diagonalised modal(read(A, n, n), read(B, n, m), read(C, p, n));
  simulate(modal.system, Channels(u, rows, m), y_hat, execution);
}

// Returns the cost, and writes G_A (n x n, not symmetrised), G_B (n x m) and G_C (p x n).
inline double cost_and_gradient(Index n, Index m, Index p, Index rows, const double* A,
                                const double* B, const double* C, const double* u, const double* y,
                                double* G_A, double* G_B, double* G_C, int threads = 1) {
  using namespace detail;
  Execution execution(threads);
  const Matrix a = read(A, n, n), b = read(B, n, m), c = read(C, p, n);
  const Gradient G = dense_gradient(a, b, c, Channels(u, rows, m), Channels(y, rows, p),
                                    modal_gradient, recursion_gradient, execution);
  write(G.A, G_A), write(G.B, G_B), write(G.C, G_C);
  return G.cost;
}

}  // namespace symid
