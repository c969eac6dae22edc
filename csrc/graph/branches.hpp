// Entries of a sum of Kronecker products, between the branches of a graph.
//
// With a_e the branch's incidence on the nodes and d_e its drop on the signals, entry (e, f) is
//     sum over the layers l of (a_e' nodes_l a_f) (d_e' signals_l d_f).
// Each of the two factors has four terms, so an entry does not cost more in a larger graph.
#pragma once

#include "types.hpp"

namespace symid {

inline Eigen::Map<const Matrix> row_of(const Layers& layers, Index row) {
  return {layers.data + row * layers.columns * layers.depth, layers.depth, layers.columns};
}

// The same branches as rows and as columns give a symmetric matrix, of which half is worked out.
inline void branch_products(const Layers& nodes, const Layers& signals, GraphBranches rows,
                            GraphBranches columns, RowsView out, Execution& execution) {
  constexpr Index kRowsOfTask = 32;
  const bool is_symmetric = rows.first == columns.first && rows.count == columns.count;
  execution.for_each(ceil_div(rows.count, kRowsOfTask), [&](Index task) {
    Matrix by_node, by_signal;
    for (Index e = task * kRowsOfTask; e < std::min(rows.count, (task + 1) * kRowsOfTask); ++e) {
      const GraphBranch& own = rows.first[e];
      by_node = row_of(nodes, own.from) - row_of(nodes, own.to);
      by_signal = row_of(signals, own.plus) - row_of(signals, own.minus);
      for (Index f = 0; f < (is_symmetric ? e + 1 : columns.count); ++f) {
        const auto [from, to, plus, minus] = columns.first[f];
        out(e, f) =
            (by_node.col(from) - by_node.col(to)).dot(by_signal.col(plus) - by_signal.col(minus));
      }
    }
    execution.check();
  });
  if (is_symmetric) out.triangularView<Eigen::StrictlyUpper>() = out.transpose();
}

// Returns the entries (e, e).
inline Vector branch_squares(const Layers& nodes, const Layers& signals, GraphBranches branches) {
  Vector squares(branches.count);
  for (Index e = 0; e < branches.count; ++e) {
    const auto [from, to, plus, minus] = branches.first[e];
    const auto a = row_of(nodes, from), b = row_of(nodes, to);
    const auto c = row_of(signals, plus), d = row_of(signals, minus);
    squares[e] = (a.col(from) - a.col(to) - b.col(from) + b.col(to))
                     .dot(c.col(plus) - c.col(minus) - d.col(plus) + d.col(minus));
  }
  return squares;
}

}  // namespace symid
