// The Gram matrix of a filter bank's features, which holds the cost of every stable model.
//
// For r rates, the features of a row are, in this order,
//     x   m r   each input through each unit-gain filter dx/dt = rate (u - x), from rest
//     f     r   the free responses exp(-rate t)
//     z     q   [u, 1, y], q = m + 1 + p, with missing outputs as zero
// so the free responses are laid out as one more input. N = (m + 1) r + q.
#pragma once

#include "../base/execution.hpp"
#include "sums.hpp"

namespace symid {

inline void read_statics(const Channels& u, const Channels& y, Index row, double* z,
                         bool& complete) {
  for (Index c = 0; c < u.count(); ++c) *z++ = u(row, c);
  *z++ = 1;
  for (Index o = 0; o < y.count(); ++o, ++z) {
    *z = y(row, o);
    if (std::isnan(*z)) *z = 0, complete = false;
  }
}

inline Vector largest_differences(const Channels& y, Index first) {
  Vector differences = Vector::Zero(y.count());
  for (Index o = 0; o < y.count(); ++o) {
    double before = NAN;
    for (Index k = std::max<Index>(first - 1, 0); k < y.rows; ++k) {
      if (std::isnan(y(k, o))) continue;
      differences[o] =
          std::max(differences[o], std::abs(y(k, o) - before));  // NaN compares as no difference
      before = y(k, o);
    }
  }
  return differences;
}

// On uniform samples the sums against z fix the whole matrix. With x+ = a x + b u, summing
// x+ x+' - x x' over the rows leaves only the ends (a Stein equation with a diagonal operator):
//
//     (1 - a_i a_j) S(x_i, x_j) = a_i b_j S(x_i, u) + b_i a_j S(u, x_j) + b_i b_j S(u, u)
//                                 + x_i x_j at the start - x_i x_j at the end.
//
// A free response has b = 0 and starts at 1. `exponents` are the rates times the step.
inline Matrix complete_gram(const Vector& exponents, const Matrix& sums, const Matrix& end) {
  const FlushSubnormals flush;
  const Index r = exponents.size(), m = end.cols() - 1, states = (m + 1) * r, q = sums.cols();
  const Eigen::ArrayXd b = exponents.unaryExpr([](double e) { return -std::expm1(-e); }), a = 1 - b;
  Eigen::ArrayXXd inverse(r, r);
  for (Index j = 0; j < r; ++j) inverse.col(j) = 1 / (b + a * b[j]);  // 1 - a_i a_j, not cancelling

  Matrix gram(states + q, states + q);
  for (Index d = 0; d <= m; ++d) {
    for (Index j = 0; j < r; ++j) {
      for (Index c = 0; c <= m; ++c) {
        auto column = gram.col(d * r + j).segment(c * r, r).array();
        column = (c == m && d == m) - end.col(c).array() * end(j, d);
        if (d < m) column += b[j] * a * sums.col(d).segment(c * r, r).array();
        if (c < m) column += b * (a[j] * sums(d * r + j, c) + (d < m) * b[j] * sums(states + c, d));
        column *= inverse.col(j);
      }
    }
  }
  gram.rightCols(q) = sums;
  gram.bottomLeftCorner(q, states) = sums.topRows(states).transpose();
  return gram;
}

}  // namespace symid
