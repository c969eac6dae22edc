// A prior is a term of the cost like any other: weight |A (x - b)|^2.
#pragma once

#include <algorithm>
#include <vector>

#include "../base/types.hpp"

namespace symid {

// b is the point between `low` and `high` that is nearest to x. Where those are equal the prior is
// Gaussian. Where they differ it is flat between them, and Gaussian beyond.
struct Prior {
  std::vector<Index> places;  // of its unknowns x, among all
  Matrix A;
  Vector low, high;
  double weight;

  // Returns x - b.
  Vector excess(const Vector& all) const {
    Vector found(places.size());
    for (Index k = 0; k < found.size(); ++k) {
      found[k] = all[places[k]] - std::min(std::max(all[places[k]], low[k]), high[k]);
    }
    return found;
  }

  double cost(const Vector& all) const { return weight * A.lazyProduct(excess(all)).squaredNorm(); }

  // Adds the term to the normal equations [H g] of the last so many unknowns, or of all.
  void add_to(Matrix& system, const Vector& all) const {
    const Index count = system.rows(), first = all.size() - count;
    const Vector beyond = excess(all), residuals = A.lazyProduct(beyond);
    const auto acts = [&](Index k) {
      return places[k] >= first && (beyond[k] || low[k] == high[k]);
    };
    for (Index j = 0; j < beyond.size(); ++j) {
      if (!acts(j)) continue;
      system(places[j] - first, count) -= weight * A.col(j).dot(residuals);
      for (Index i = 0; i < beyond.size(); ++i) {
        if (acts(i))
          system(places[i] - first, places[j] - first) += weight * A.col(i).dot(A.col(j));
      }
    }
  }
};

// The same term where A and b depend on the model, as for a mode's amplitude or a node's initial
// departure from equilibrium. It is linearised at a point, and has its weight.
struct LinearisedPrior {
  Matrix rows;               // [J S e], as in criterion.hpp
  Index experiment = 0;      // whose own unknowns S is the derivative by
  bool in_posterior = true;  // false if it only regularises
};

}  // namespace symid
