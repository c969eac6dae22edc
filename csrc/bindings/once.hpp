// What is compiled once for all instruction sets: code that would not gain from them, and code that
// needs Eigen's symmetric eigensolver, which is slow to compile.
#pragma once

#include "../builds/kernels.hpp"
#include "../residuals/spikes.hpp"

namespace symid {

Vector leading_eigenvector(const Matrix& symmetric);

std::vector<Rows> spikes(const Channels& u, const Channels& y, const Channels* errors,
                         const Vector& floors, const SpikeRule& rule, Execution& execution);

Gradient dense_gradient(const Kernels& kernels, const Matrix& A, const Matrix& B, const Matrix& C,
                        const Channels& u, const Channels& y, Execution& execution);

}  // namespace symid
