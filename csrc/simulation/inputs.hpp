// The inputs of a record as they act, and a continuous system's step under them.
#pragma once

#include <cmath>
#include <optional>

#include "system.hpp"

namespace symid {

// On uniform rows. Over the last `lead` of each step, or along a ramp, the next row acts already.
struct Grid {
  double dt;
  Vector leads, is_ramp;  // m each

  // n x m: the weight of the next row's value in a step of dx/dt = u - rate x.
  Matrix anticipation(const Vector& rates) const {
    return Matrix::NullaryExpr(rates.size(), leads.size(), [&](Index i, Index c) {
      const double e = rates[i] * dt;
      return dt * (is_ramp[c] ? ramp_share(e) : leads[c] * mean_decay(e * leads[c]));
    });
  }

  // Samples a system whose `poles` are its rates. With x+ = A x + (B - K) u + K u+, the state
  // x - K u has the usual form.
  ModalSystem sampled(ModalSystem system, const double* first_inputs) const {
    const bool anticipates = leads.any() || is_ramp.any();
    const Matrix K = anticipates ? anticipation(system.poles).cwiseProduct(system.B) : Matrix();
    for (Index i = 0; i < system.poles.size(); ++i) {
      const double e = system.poles[i] * dt;
      system.poles[i] = std::exp(-e);
      system.B.row(i) *= dt * mean_decay(e);
      for (Index c = 0; c < K.cols(); ++c) {
        system.B(i, c) += std::expm1(-e) * K(i, c);
        system.direct.col(c) += system.C.col(i) * K(i, c);
        system.x0[i] -= K(i, c) * first_inputs[c];
      }
    }
    return system;
  }

 private:
  static double mean_decay(double e) { return e == 0 ? 1 : -std::expm1(-e) / e; }

  static double ramp_share(double e) {
    if (std::abs(e) > 1e-2) return (1 - mean_decay(e)) / e;
    return (1 - e / 3 * (1 - e / 4 * (1 - e / 5 * (1 - e / 6 * (1 - e / 7))))) / 2;
  }
};

// It has either a grid or a course.
struct Inputs {
  Channels u;  // at each row
  std::optional<Grid> grid;
  std::optional<Course> course;
};

}  // namespace symid
