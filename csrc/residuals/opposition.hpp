// The score test behind symid_fast/_methods/stages/feedback.py.
#pragma once

#include "regression.hpp"

namespace symid {

// Returns for each test the strongest opposition of the last signal to a tested one, in standard
// errors, once the known signals are regressed out of both. The variance is White's, so that a few
// large steps count as few.
inline Vector oppositions(const std::vector<Column>& signals,
                          const std::vector<OppositionTest>& tests) {
  const Index last = signals.size() - 1;
  const Matrix gram = gram_of(signals);
  Vector strengths(tests.size());
  for (std::size_t t = 0; t < tests.size(); ++t) {
    const auto [known, count, share] = tests[t];
    const Vector own = residual(signals, gram, last, known);
    const double energy = own.squaredNorm();
    const bool is_foretold = energy <= 1e-10 * gram(last, last);
    strengths[t] = is_foretold ? 0 : -INFINITY;
    for (Index k = known; k < known + count && !is_foretold; ++k) {
      const Vector other = residual(signals, gram, k, known);
      const double product = own.dot(other), deviation = own.cwiseProduct(other).norm();
      const bool is_large = product * product >= share * energy * other.squaredNorm();
      strengths[t] = std::max(strengths[t], is_large ? -product / (deviation + 1e-300) : 0);
    }
  }
  return strengths;
}

}  // namespace symid
