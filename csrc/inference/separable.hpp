// Steps in a table of unknowns, of which the linear ones follow the others. The systems include the
// priors.
#pragma once

#include "eliminate.hpp"
#include "landscape.hpp"
#include "unknowns.hpp"

namespace symid {

// The `step` in the nonlinear unknowns, and then the best one in the linear ones. The system is in
// all unknowns, or in the linear ones alone if the step is empty, which stands for zero.
inline Vector completed_step(const Unknowns& table, const Matrix& system, const Vector& x,
                             const Vector& step) {
  const Index count = table.linear();
  Matrix own = system.bottomRightCorner(count, count + 1);
  Vector whole = Vector::Zero(table.size());
  whole.head(step.size()) = step;
  for (Index k = 0; k < step.size(); ++k) own.col(count) -= system.col(k).tail(count) * step[k];
  whole.tail(count) = least_squares(own, (table.lowest - x).tail(count));
  return whole;
}

// In the nonlinear unknowns. A linear one stays at its limit, if it is there.
inline Quadratic reduced_quadratic(const Unknowns& table, Matrix system, const Vector& x) {
  const Index n = table.nonlinear;
  for (Index k = n; k < x.size(); ++k) system(k, k) *= x[k] > table.lowest[k];
  return {eliminate(system, n), (table.lowest - x).head(n), (table.highest - x).head(n)};
}

}  // namespace symid
