// What the kernels for graphs take and give. See docs/methods/graphs.md.
#pragma once

#include <vector>

#include "../base/execution.hpp"

namespace symid {

using RowsView = Eigen::Ref<RowMajorMatrix>;
using ConstRowsView = Eigen::Ref<const RowMajorMatrix>;

// Each output's noise is an autoregression of first order, plus white noise.
struct OutputNoise {
  Vector poles, coloured, white;  // the last two are variances
};

// The Kalman filter of that noise, which turns errors r into innovations e of variance 1:
//     e[k] = scales[k] (r[k] - s[k]),    s[k+1] = poles s[k] + gains[k] (r[k] - s[k]).
// Both are zero where a reading is missing.
struct Whitening {
  Vector poles;
  ConstRowsView scales, gains;  // K x p
};

// Experiments, one below the other.
struct StackedRows {
  ConstRowsView u, y;
  std::vector<Index> bounds;  // the first row of each experiment, and then K
};

// z[k+1] = poles z[k] + B u[k] and y = H z, from one row of `starts` in each experiment.
struct GraphModes {
  Vector poles;
  Matrix B, H, starts;
};

// What a pass leaves for its caller, who owns it, so that no pass has to allocate.
struct PassArrays {
  RowsView states, adjoints;     // K x n
  RowsView errors, innovations;  // K x p. An error is zero where the reading is missing.
};

// The sum of the squared innovations from the best `starts`, and minus half its gradient by a full
// state matrix, at diag(poles), and by B.
struct GraphGradient {
  double cost = 0;
  Matrix starts, A, B;
};

// A branch carries signals[plus] - signals[minus] from the node `from` to the node `to`.
struct GraphBranch {
  std::int64_t from, to, plus, minus;
};

struct GraphBranches {
  const GraphBranch* first;
  Index count;
};

// Matrices of one shape, with the layers innermost.
struct Layers {
  const double* data;
  Index rows, columns, depth;
};

struct GraphKernels {
  void (*whitening)(const OutputNoise&, const StackedRows&, RowsView scales, RowsView gains,
                    Execution&);
  GraphGradient (*pass)(const GraphModes&, const StackedRows&, const Whitening&, PassArrays&,
                        double negligible, Execution&);
  void (*branch_products)(const Layers& nodes, const Layers& signals, GraphBranches rows,
                          GraphBranches columns, RowsView out, Execution&);
  Vector (*branch_squares)(const Layers& nodes, const Layers& signals, GraphBranches);
};

GraphKernels graph_kernels();

}  // namespace symid
