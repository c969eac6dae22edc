// The pass that takes any rows: irregular ones, or only those that lack an output.
#pragma once

#include <optional>

#include "../simulation/irregular.hpp"
#include "gram.hpp"

namespace symid {

// Sums over all rows, or over those that lack the output `missing`.
inline FeatureSums accumulate_gram(const Vector& rates, const Channels& u, const Channels& y,
                                   const Course& course, std::optional<Index> missing,
                                   Execution& execution) {
  const FlushSubnormals flush;
  const Index r = rates.size(), m = u.count(), states = (m + 1) * r;
  const Index size = states + m + 1 + y.count();
  FeatureSums result{Matrix::Zero(size, size), Matrix::Zero(r, m + 1), {}};
  result.end.col(m).setOnes();
  Matrix block(size, 128);
  Index filled = 0;
  const auto add_block = [&] {
    if (filled) result.sums.selfadjointView<Eigen::Lower>().rankUpdate(block.leftCols(filled));
    filled = 0;
  };
  ExactStep step(rates, course);
  for (Index k = 0; k < u.rows; ++k) {
    if (k % 128 == 0) execution.check();
    if (!missing || std::isnan(y(k, *missing))) {
      std::copy_n(result.end.data(), states, &block(0, filled));
      read_statics(u, y, k, &block(states, filled), result.complete);
      if (++filled == block.cols()) add_block();
    }
    course.after(k, [&](Index piece) {
      step.set(piece);
      result.end.array().colwise() *= step.decay;
      for (Index c = 0; c < m; ++c) step.drive(piece, c, rates.data(), &result.end(0, c));
    });
  }
  add_block();
  result.jumps = largest_jumps(y, 0);
  result.sums.triangularView<Eigen::StrictlyUpper>() = result.sums.transpose();
  return result;
}

}  // namespace symid
