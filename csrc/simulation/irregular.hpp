// Filters on irregular time stamps. The input is held between samples, so each step is exact.
#pragma once

#include <cmath>

#include "../base/execution.hpp"
#include "system.hpp"

namespace symid {

// The exact step of dx/dt = -rate x + u:  x+ = decay x + gain u.
class HeldStep {
 public:
  explicit HeldStep(const Vector& rates) : decay(rates.size()), gain(rates.size()), rates_(rates) {}

  void set(double step) {
    if (step == step_) return;  // loggers repeat a step for long runs
    step_ = step;
    for (Index i = 0; i < rates_.size(); ++i) {
      const double change = std::expm1(-rates_[i] * step);
      decay[i] = 1 + change;
      gain[i] = rates_[i] == 0 ? step : -change / rates_[i];
    }
  }

  Eigen::ArrayXd decay, gain;

 private:
  const Vector& rates_;
  double step_ = NAN;
};

// dx/dt = -diag(rates) x + G u,  y = H x + direct [u; 1], at the times t. Writes K x p to y_hat.
inline void simulate_irregular(const ModalSystem& continuous, const Channels& u, const double* t,
                               double* y_hat, Execution& execution) {
  const FlushSubnormals flush;
  const auto& [rates, G, H, direct, x0] = continuous;
  Vector x = x0;
  const Index m = u.count(), p = H.rows();
  HeldStep step(rates);
  Vector input = Vector::Ones(m + 1);
  for (Index k = 0; k < u.rows; ++k) {
    if (k % 1024 == 0) execution.check();
    for (Index c = 0; c < m; ++c) input[c] = u(k, c);
    for (Index o = 0; o < p; ++o) y_hat[k * p + o] = H.row(o).dot(x) + direct.row(o).dot(input);
    if (k + 1 == u.rows) break;
    step.set(t[k + 1] - t[k]);
    x.array() *= step.decay;
    for (Index c = 0; c < m; ++c) x.array() += step.gain * G.col(c).array() * input[c];
  }
}

}  // namespace symid
