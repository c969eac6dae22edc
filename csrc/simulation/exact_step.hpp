// The exact step of first-order filters under an input that is a straight line. Here the lanes of a
// register hold different filters, since irregular rows differ in their steps.
#pragma once

#include <cmath>

#include "../base/lanes.hpp"
#include "system.hpp"

namespace symid {

inline std::vector<Pack> packed(const Vector& values) {
  std::vector<Pack> packs(ceil_div(values.size(), kLanes));
  for (Index i = 0; i < values.size(); ++i) packs[i / kLanes][i % kLanes] = values[i];
  return packs;
}

// exp(x) - 1 to rounding, as 2^k (exp(rest) - 1) + (2^k - 1) with |rest| <= ln(2) / 2.
inline Pack expm1(Pack x) {
  constexpr double kRounder = 0x1.8p52;  // adding it leaves a whole number in the last bits
  x = x < -700 ? broadcast(-700) : x > 709 ? broadcast(709) : x;
  const Pack shifted = x * 1.4426950408889634 + kRounder, k = shifted - kRounder;
  const Pack rest = x - k * 0x1.62e42feep-1 - k * 0x1.a39ef35793c76p-33;
  // Estrin's scheme, whose chains of dependent steps are far shorter than Horner's.
  const auto pair = [&](double factorial, int n) {
    return 1 / factorial + rest * (1 / (factorial * (n + 1)));
  };
  const Pack square = rest * rest, fourth = square * square;
  const Pack series =
      1 + rest * ((pair(2, 2) + square * pair(24, 4)) +
                  fourth * ((pair(720, 6) + square * pair(40320, 8)) +
                            fourth * (pair(3628800, 10) + square * pair(479001600, 12))));
  const Pack power = (Pack)((((Mask)shifted + 1023) & 0x7ff) << 52);
  return power * (series * rest) + (power - 1);
}

// For dx/dt = -rate x + u:  x+ = x + change x + gain u_first + ramp (u_last - u_first).
class ExactStep {
 public:
  ExactStep(const Vector& rates, const Course& course)
      : change(packed(rates)),
        gain(change),
        ramp(change),
        rates_(change),
        inverses_(packed((rates.array() == 0).select(0, rates.cwiseInverse()))),
        course_(course) {}

  void set(Index piece) {
    const double step = course_.steps[piece];
    if (step == step_) return;  // loggers repeat a step for long runs
    step_ = step;
    for (std::size_t i = 0; i < rates_.size(); ++i) {
      const Pack exponent = rates_[i] * step;
      change[i] = expm1(-exponent);
      gain[i] = inverses_[i] == 0 ? broadcast(step) : -change[i] * inverses_[i];
      if (course_.has_ramps()) ramp[i] = step * ramp_share(exponent, change[i]);
    }
  }

  std::vector<Pack> change, gain, ramp;

 private:
  // (e + expm1(-e)) / e^2, by its series where that would cancel.
  static Pack ramp_share(Pack e, Pack change) {
    Pack series = broadcast(1);
    SYMID_UNROLLED for (int n = 7; n > 2; --n) series = 1 - e * (1.0 / n) * series;
    return e * e > 1e-4 ? (e + change) / (e * e) : series / 2;
  }

  const std::vector<Pack> rates_, inverses_;
  const Course& course_;
  double step_ = NAN;
};

}  // namespace symid
