#include "once.hpp"

#include "../paper/dense_gradient.hpp"

namespace symid {

Vector leading_eigenvector(const Matrix& symmetric) {
  return Eigen::SelfAdjointEigenSolver<Matrix>(symmetric).eigenvectors().col(symmetric.cols() - 1);
}

std::vector<Rows> spikes(const Channels& u, const Channels& y, const Channels* errors,
                         const Vector& floors, const SpikeRule& rule, Execution& execution) {
  return find_spikes(u, y, errors, floors, rule, execution);
}

Gradient dense_gradient(const Kernels& kernels, const Matrix& A, const Matrix& B, const Matrix& C,
                        const Channels& u, const Channels& y, Execution& execution) {
  return dense_gradient(A, B, C, u, y, kernels.sweeps.modal_gradient,
                        kernels.algebra.recursion_gradient, execution);
}

}  // namespace symid
