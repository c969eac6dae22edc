// What needs Eigen's symmetric eigensolver, which is compiled once for all instruction sets.
#pragma once

#include "../builds/kernels.hpp"

namespace symid {

Vector leading_eigenvector(const Matrix& symmetric);

Gradient dense_gradient(const Kernels& kernels, const Matrix& A, const Matrix& B, const Matrix& C,
                        const Channels& u, const Channels& y, Execution& execution);

}  // namespace symid
