// Filters on irregular time stamps. The input is a straight line over each step, which is exact.
#pragma once

#include <cmath>

#include "../base/execution.hpp"
#include "system.hpp"

namespace symid {

// The exact step of dx/dt = -rate x + u:  x+ = decay x + gain u_first + ramp (u_last - u_first).
class ExactStep {
 public:
  ExactStep(const Vector& rates, const Course& course)
      : decay(rates.size()),
        gain(rates.size()),
        ramp(rates.size()),
        rates_(rates),
        course_(course) {}

  void set(Index piece) {
    const double step = course_.steps[piece];
    if (step == step_) return;  // loggers repeat a step for long runs
    step_ = step;
    for (Index i = 0; i < rates_.size(); ++i) {
      const double change = std::expm1(-rates_[i] * step);
      decay[i] = 1 + change;
      gain[i] = rates_[i] == 0 ? step : -change / rates_[i];
      if (course_.has_ramps()) ramp[i] = step * ramp_share(rates_[i] * step, change);
    }
  }

  // x += weights .* (what input c adds over the piece).
  void drive(Index piece, Index c, const double* weights, double* x) const {
    const double first = course_.first(piece, c);
    for (Index i = 0; i < gain.size(); ++i) x[i] += weights[i] * gain[i] * first;
    if (!course_.has_ramps()) return;
    const double rise = course_.last(piece, c) - first;
    for (Index i = 0; i < gain.size(); ++i) x[i] += weights[i] * ramp[i] * rise;
  }

  Eigen::ArrayXd decay, gain, ramp;

 private:
  // (e + expm1(-e)) / e^2, by its series where that would cancel.
  static double ramp_share(double e, double change) {
    if (std::abs(e) > 1e-2) return (e + change) / (e * e);
    return (1 - e / 3 * (1 - e / 4 * (1 - e / 5 * (1 - e / 6 * (1 - e / 7))))) / 2;
  }

  const Vector& rates_;
  const Course& course_;
  double step_ = NAN;
};

// dx/dt = -diag(rates) x + G course,  y = H x + direct [u; 1]. Writes K x p to y_hat.
inline void simulate_irregular(const ModalSystem& continuous, const Channels& u,
                               const Course& course, double* y_hat, Execution& execution) {
  const FlushSubnormals flush;
  const Matrix &G = continuous.B, &H = continuous.C, &direct = continuous.direct;
  const Index m = u.count(), p = H.rows();
  ExactStep step(continuous.poles, course);
  Vector x = continuous.x0, input = Vector::Ones(m + 1);
  for (Index k = 0; k < u.rows; ++k) {
    if (k % 1024 == 0) execution.check();
    for (Index c = 0; c < m; ++c) input[c] = u(k, c);
    for (Index o = 0; o < p; ++o) y_hat[k * p + o] = H.row(o).dot(x) + direct.row(o).dot(input);
    course.after(k, [&](Index piece) {
      step.set(piece);
      x.array() *= step.decay;
      for (Index c = 0; c < m; ++c) step.drive(piece, c, &G(0, c), x.data());
    });
  }
}

}  // namespace symid
