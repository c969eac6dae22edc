#include "../graph/branches.hpp"
#include "../graph/pass.hpp"

namespace symid {

namespace {

GraphGradient pass(const GraphModes& modes, const StackedRows& data, const Whitening& filter,
                   PassArrays& arrays, double negligible, Execution& execution) {
  return GraphPass(modes, data, filter, arrays, execution).run(negligible);
}

}  // namespace

GraphKernels graph_kernels() { return {whitening, pass, branch_products, branch_squares}; }

}  // namespace symid
