// The table of a family's unknowns, with their limits and their priors. See
// symid_fast/_methods/families/table.py. A `system` is the normal equations [H g].
#pragma once

#include "../base/types.hpp"

namespace symid {

// The linear ones come last, and act on G and the direct term.
struct Unknowns {
  Index nonlinear;
  Vector lowest, highest;
  Vector low, high, deviations;  // the prior is flat from low to high, and Gaussian beyond

  Index size() const { return lowest.size(); }
  Index linear() const { return size() - nonlinear; }

  double prior_cost(const Vector& x) const {
    return (x - x.cwiseMax(low).cwiseMin(high)).cwiseQuotient(deviations).squaredNorm();
  }

  // Of a system in the last of the unknowns, or in all.
  Matrix with_priors(Matrix system, const Vector& x, double weight) const {
    for (Index i = 0, k = size() - system.rows(); k < size(); ++i, ++k) {
      const double beyond = x[k] - std::min(std::max(x[k], low[k]), high[k]);
      if (!beyond && low[k] != high[k]) continue;
      const double stiffness = weight / (deviations[k] * deviations[k]);
      system(i, i) += stiffness, system(i, system.rows()) -= stiffness * beyond;
    }
    return system;
  }
};

}  // namespace symid
