#include "noise_models.hpp"

#include <algorithm>
#include <cmath>

namespace symid {

namespace {

constexpr double kUnknown = 100;  // the variance of a state that nothing is known of
constexpr double kApart = 1e-3;   // of a rate: nearer ones have no digits left in partial fractions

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
  double fading = std::exp(*next);
  while (((system.rates.array() - fading).abs() < kApart * fading).any()) fading *= 1 + 2 * kApart;
  const double size = swing * std::sqrt(fading * (fading + 2 / dt) / dt);
  Matrix weights(2 * n, nodes);
  for (Index i = 0; i < n; ++i) {
    weights.row(n + i) = system.entries.row(i).cwiseProduct(shocks.transpose()) *
                         (size / (system.rates[i] - fading));
  }
  weights.topRows(n) = -weights.bottomRows(n);
  return {Vector::Constant(n, fading), system.H, weights.lazyProduct(weights.transpose()),
          readings.cwiseAbs2()};
}

StochasticSystem with_modes(const Disturbance& disturbance, const Vector& rates, const Matrix& H,
                            double span, const Matrix& departures) {
  const Index states = rates.size() + disturbance.rates.size();
  StochasticSystem all{Vector(states), Matrix(H.rows(), states), disturbance.intensity,
                       disturbance.floor, disturbance.intensity};
  all.rates << rates, disturbance.rates;
  all.H << H, disturbance.H;
  for (Index j = 0; j < states; ++j) {
    all.initial.col(j).array() /= all.rates.array().abs() + (std::abs(all.rates[j]) + 1 / span);
  }
  all.initial.topLeftCorner(departures.rows(), departures.cols()) += departures;
  return all;
}

Matrix unknown_states(const Matrix& H) {
  const Eigen::ArrayXd seen = H.colwise().squaredNorm();
  return Vector(kUnknown / (seen + 1e-12 * seen.maxCoeff() + 1e-100)).asDiagonal();
}

}  // namespace symid
