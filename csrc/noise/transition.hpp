// The exact step from one row to the next, of the StochasticSystems in disturbance.hpp. A Number is
// a double, or a Pack with another system in each lane.
#pragma once

#include <cmath>
#include <vector>

#include "../simulation/exact_step.hpp"
#include "disturbance.hpp"

namespace symid {

// Each state is multiplied by its `decay`, and gains noise. One that has a flow gains `passed`
// times that flow besides.
template <class Number>
class Transition {
 public:
  Transition(const StochasticSystems& all, Index first)
      : n(all.states),
        flows(all.has_flows ? n / 2 : 0),
        rates(gathered<Number>(all.rates, all.count, n, first)),
        decay(n),
        passed(flows),
        intensity_(gathered<Number>(all.intensity, all.count, n * n, first)),
        added_(n * n),
        with_flow_(flows) {}

  void set(double step) { flows ? set_with_flows(step) : set_diagonal(step); }

  // Takes the states' covariance to the next row. Only its upper triangle is kept, by columns.
  void carry(Number* P) const { flows ? carry_with_flows(P) : carry_diagonal(P); }

  const Index n, flows;
  const std::vector<Number> rates;
  std::vector<Number> decay, passed;

 private:
  // With c = exp(-rate step) - 1, a step adds intensity_ij (1 - (1 + c_i)(1 + c_j)) / (r_i + r_j).
  void set_diagonal(double step) {
    using std::expm1, symid::expm1;
    for (Index i = 0; i < n; ++i) decay[i] = expm1(-rates[i] * step);
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i <= j; ++i) {
        const Number sum = rates[i] + rates[j], lost = decay[i] + decay[j] + decay[i] * decay[j];
        const Number span = sum * sum * (step * step) < 1e-18 ? step + Number{} : -lost / sum;
        added_[j * n + i] = intensity_[j * n + i] * span;
      }
    }
    for (Index i = 0; i < n; ++i) decay[i] += 1;
  }

  void carry_diagonal(Number* __restrict P) const {
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0, k = j * n; i <= j; ++i, ++k) P[k] = decay[i] * decay[j] * P[k] + added_[k];
    }
  }

  // A flow that starts at 1 is z = exp(-f t), and moves state i to x_i = (z - exp(-r_i t)) /
  // (r_i - f). A step adds the intensity times the integrals of z z, x_i z and x_i x_j. Each
  // follows from the one before by Lyapunov's equation, in which r_i - f divides nothing:
  //
  //     (r_i + f) int x_i z = int z z - x_i z,
  //     (r_i + r_j) int x_i x_j = int x_i z + int x_j z - x_i x_j.
  void set_with_flows(double step) {
    using std::expm1, symid::expm1;
    // A slower state gets the noise of this rate, or the second equation would have no digits left.
    const Number slowest = 1e-6 / step + Number{};
    const auto rate = [&](Index i) { return rates[i] > slowest ? rates[i] : slowest; };
    const Number f = rates[flows] * step, lost = -expm1(-f), z = 1 - lost;
    const Number zz = lost * (1 + z) / (2 * f);
    for (Index i = 0; i < flows; ++i) {  // here the step is the unit of time
      const Number r = rate(i) * step, gap = (r > f ? r - f : f - r) + 1e-100;
      const Number x = (r > f ? z : 1 + expm1(-r)) * -expm1(-gap) / gap;
      const Number xz = r + f < 0.05 ? divided_difference(-2 * f, -r - f) : (zz - x * z) / (r + f);
      decay[i] = 1 + expm1(-rates[i] * step), decay[flows + i] = z;
      passed[i] = step * x, with_flow_[i] = step * step * xz;
    }
    for (Index j = 0; j < flows; ++j) {
      for (Index i = 0; i <= j; ++i) {
        const Places at = places(i, j);
        const Number intensity = intensity_[at.zz];
        const Number xx = with_flow_[i] + with_flow_[j] - passed[i] * passed[j];
        added_[at.xx] = intensity * xx / (rate(i) + rate(j));
        added_[at.xz] = intensity * with_flow_[i], added_[at.zx] = intensity * with_flow_[j];
        added_[at.zz] = intensity * step * zz;
      }
    }
  }

  void carry_with_flows(Number* __restrict P) const {
    const Number z = decay[flows];
    for (Index j = 0; j < flows; ++j) {
      for (Index i = 0; i <= j; ++i) {
        const auto [xx, xz, zx, zz] = places(i, j);
        const Number ij = decay[i] * P[xz] + passed[i] * P[zz];
        const Number ji = decay[j] * P[zx] + passed[j] * P[zz];
        P[xx] = decay[j] * (decay[i] * P[xx] + passed[i] * P[zx]) + passed[j] * ij + added_[xx];
        P[xz] = z * ij + added_[xz], P[zx] = z * ji + added_[zx];
        P[zz] = z * z * P[zz] + added_[zz];
      }
    }
  }

  // The places in a covariance of the states i <= j (x) and their flows (z).
  struct Places {
    Index xx, xz, zx, zz;
  };

  Places places(Index i, Index j) const {
    return {j * n + i, (flows + j) * n + i, (flows + i) * n + j, (flows + j) * n + flows + i};
  }

  // Returns the divided difference of exp at 0, a and b, by its series. That is exact to rounding
  // up to a size of 0.1.
  static Number divided_difference(Number a, Number b) {
    Number sum{}, power = 1 + Number{}, products = power;  // the sum of a^i b^(k - i)
    double factorial = 1;
    SYMID_UNROLLED for (int k = 0; k < 10; ++k) {
      factorial *= k + 2, sum += products * (1 / factorial);
      power *= a, products = power + b * products;
    }
    return sum;
  }

  const std::vector<Number> intensity_;
  std::vector<Number> added_;      // the covariance of a step's noise: its upper triangle
  std::vector<Number> with_flow_;  // by state: the integral of x z
};

}  // namespace symid
