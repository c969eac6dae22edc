// What the solver asks of a criterion: the normal equations of the data, and their cost.
//
// The errors e depend on the unknowns x, of which the linear ones come last. Each experiment may
// also have linear unknowns of its own: its initial state, and then its offsets. J and S are the
// derivatives of the predictions by the two kinds.
#pragma once

#include <cmath>
#include <vector>

#include "../base/execution.hpp"
#include "prior.hpp"

namespace symid {

struct Linearisation {
  Matrix shared;                             // [J'J  J'e], for the last so many of the unknowns
  std::vector<Matrix> own = {};              // by experiment: [S'J  S'S  S'e]
  double squares = 0;                        // e'e
  std::vector<LinearisedPrior> priors = {};  // of the model. Only the solver adds them.
  Vector output_squares = {};                // e'e by output, where the criterion sums that
  Index readings = 0;                        // where the criterion counts them
};

struct CriterionTraits {
  Index own = 0, experiments = 0;  // the shape of the experiments' own unknowns
  // An evaluation is a pass over the rows. So a trial begins where the last normal equations
  // predict the linear unknowns, and may then serve for the next step too.
  bool passes_over_rows = false;
  // Where the unknowns are only nearly linear, or the equations lose digits, they are solved again
  // after the squared errors have fallen by this many times what is left.
  double stale_fall = INFINITY;
};

class Criterion {
 public:
  virtual ~Criterion() = default;
  virtual CriterionTraits traits() const = 0;

  // Sums the normal equations of at least the last `count` unknowns. `is_near` says that the linear
  // ones are already near their best, so that those of all unknowns may be worth summing.
  virtual Linearisation linearise(const Vector& x, const Matrix& own, Index count, bool is_near,
                                  Execution&) = 0;

  // Returns the cost at a point that differs from the last one only in linear unknowns, and where
  // the normal equations predict these `squares`.
  virtual double cost(const Vector& x, const Matrix& own, double squares) = 0;

  // Returns whether J still holds after a linear step that lowered the squares by `fall`.
  virtual bool derivatives_survive(double /*fall*/) const { return false; }

  // Makes all further normal equations exact, and returns whether the latest were not.
  virtual bool stop_approximating() { return false; }
};

// A pass sums the errors first, and normal equations have them last.
inline Matrix first_last(const Matrix& gram) {
  const Index n = gram.rows();
  Matrix moved(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) moved(i, j) = gram(i + 1 < n ? i + 1 : 0, j + 1 < n ? j + 1 : 0);
  }
  return moved;
}

// Adds one experiment's Gram matrix of [J S e] to the sums.
inline void add_experiment(const Matrix& gram, Linearisation& sums) {
  const Index count = sums.shared.rows(), last = gram.rows() - 1;
  sums.shared.leftCols(count) += gram.topLeftCorner(count, count);
  sums.shared.col(count) += gram.col(last).head(count);
  if (last > count) sums.own.push_back(gram.middleRows(count, last - count));
  sums.squares += gram(last, last);
}

}  // namespace symid
