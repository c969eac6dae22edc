#include "noise_models.hpp"

#include <algorithm>
#include <cmath>

namespace symid {

namespace {

constexpr double kApart = 1e-3;  // of a rate: nearer ones have no digits left in partial fractions

// The next `count` unknowns, which are logarithms.
Vector exponentials(const double*& next, Index count) {
  Vector values(count);
  for (double& value : values) value = std::exp(*next++);
  return values;
}

}  // namespace

bool Shocks::suits(const Dynamics& system) const {
  const auto is_mode = [&](Index i) { return 0 <= i && i < system.rates.size(); };
  return std::all_of(driven.begin(), driven.end(), is_mode);
}

Disturbance Shocks::at(const double* next, const Dynamics& system) const {
  const Index n = system.rates.size(), p = system.H.rows();
  const Vector rates = exponentials(next, p), readings = exponentials(next, p);
  const double shock = std::exp(*next++);
  Vector weights = Vector::Zero(n + p);
  for (Index i : driven) weights[i] = shock * *next++ / system.H.col(i).norm();
  for (Index o = 0; o < p; ++o) weights[n + o] = shock * *next++;
  Matrix intensity = weights * weights.transpose();
  if (p > 1) intensity.diagonal().tail(p) += exponentials(next, p).cwiseAbs2();
  return {rates, Matrix::Identity(p, p), intensity / dt, readings.cwiseAbs2()};
}

Disturbance NodeNoise::at(const double* next, const Dynamics& system) const {
  const Index n = system.rates.size();
  const Vector shocks = exponentials(next, nodes), readings = exponentials(next, system.H.rows());
  const double fading = std::exp(*next), size = swing * std::sqrt(fading * (fading + 2 / dt) / dt);
  Matrix weights = Matrix::Zero(2 * n, nodes);
  weights.bottomRows(n) = system.entries * (size * shocks).asDiagonal();
  return {Vector::Constant(n, fading), 0 * system.H, weights.lazyProduct(weights.transpose()),
          readings.cwiseAbs2(), true};
}

Disturbance in_partial_fractions(const Disturbance& disturbance, const Dynamics& system) {
  if (!disturbance.has_flows) return disturbance;
  const Index n = system.rates.size();
  double fading = disturbance.rates[0];
  while (((system.rates.array() - fading).abs() < kApart * fading).any()) fading *= 1 + 2 * kApart;
  const Vector shares = (system.rates.array() - fading).inverse();
  const Matrix own = disturbance.intensity.bottomRightCorner(n, n).cwiseProduct(
      shares.lazyProduct(shares.transpose()));
  Matrix intensity(2 * n, 2 * n);
  intensity << own, -own, -own, own;
  return {Vector::Constant(n, fading), system.H, intensity, disturbance.floor};
}

StochasticSystem with_modes(const Disturbance& disturbance, const Vector& rates, const Matrix& H,
                            double span, const Matrix& departures) {
  const Index states = rates.size() + disturbance.rates.size();
  StochasticSystem all{Vector(states), Matrix(H.rows(), states), disturbance.intensity,
                       disturbance.floor, disturbance.intensity};
  all.rates << rates, disturbance.rates;
  all.H << H, disturbance.H;
  // Lyapunov's equation, by substitution from the flows to their modes.
  const Index flows = disturbance.has_flows ? rates.size() : 0;
  for (Index j = states - 1; j >= 0; --j) {
    for (Index i = states - 1; i >= 0; --i) {
      double& entry = all.initial(i, j);
      if (i < flows) entry += all.initial(flows + i, j);
      if (j < flows) entry += all.initial(i, flows + j);
      entry /= std::abs(all.rates[i]) + (std::abs(all.rates[j]) + 1 / span);
    }
  }
  all.initial.topLeftCorner(departures.rows(), departures.cols()) += departures;
  return all;
}

Matrix unknown_states(const Matrix& H) {
  if (!H.cols()) return {};
  const Eigen::ArrayXd seen = H.colwise().squaredNorm();
  return Vector(kUnknownState / (seen + 1e-12 * seen.maxCoeff() + 1e-100)).asDiagonal();
}

}  // namespace symid
