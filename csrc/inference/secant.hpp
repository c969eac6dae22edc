// The normal matrix at the next point, from gradients alone.
#pragma once

#include "../base/types.hpp"

namespace symid {

// The BFGS update of H, for a `step` over which the gradient rose by `change`. With Powell's
// damping the curvature along the step falls at most fivefold, so H stays positive.
inline Matrix secant_update(const Matrix& H, const Vector& step, const Vector& change) {
  const Vector foreseen = H.lazyProduct(step);
  const double before = step.dot(foreseen), after = step.dot(change);
  if (!(before > 0)) return H;
  const double share = after > before / 5 ? 1 : 0.8 * before / (before - after);
  const Vector damped = share * change + (1 - share) * foreseen;
  return H + damped.lazyProduct(damped.transpose()) / step.dot(damped) -
         foreseen.lazyProduct(foreseen.transpose()) / before;
}

}  // namespace symid
