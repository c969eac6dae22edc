// The quantile for an interval. SciPy has it too, but takes longer to load than a report to write.
#pragma once

#include <algorithm>
#include <cmath>
#include <unsupported/Eigen/SpecialFunctions>

namespace symid {

// The t for which Student's distribution has the probability `level` between -t and t. By bisection
// of ln t, since its tails hold I(n / (n + t^2); n / 2, 1 / 2), the incomplete beta function.
inline double student_quantile(double freedom, double level) {
  const double n = std::min(freedom, 1e7);  // from there on it is Gauss's, to seven digits
  if (!(n > 0)) return NAN;
  double low = -40, high = 40;
  while (high - low > 1e-13) {
    const double middle = (low + high) / 2, square = std::exp(2 * middle);
    (Eigen::numext::betainc(n / 2, 0.5, n / (n + square)) > 1 - level ? low : high) = middle;
  }
  return std::exp(low);
}

}  // namespace symid
