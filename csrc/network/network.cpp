#include "network.hpp"

#include <Eigen/Eigenvalues>

namespace symid {

namespace {

// One instantiation of the product keeps the build short.
Matrix times(const Matrix& left, const Matrix& right) { return left * right; }

}  // namespace

const NetworkModes& Network::diagonalised(const Vector& x) {
  Vector weights = unknowns_.typical;
  Index k = 0;
  for (Index part : unknowns_.free) weights[part] *= std::exp(x[k++]);
  for (Index part : unknowns_.open) weights[part] *= x[k++];
  if (weights_.size() && weights == weights_) return latest_;
  weights_ = weights;

  const Index n = wiring_.node_parts.rows(), inputs = wiring_.drops.cols() - n;
  Matrix flows = wiring_.drops;
  for (Index b = 0; b < flows.rows(); ++b) {  // a source's branch has no part
    if (wiring_.branch_parts.row(b).any()) flows.row(b) *= wiring_.branch_parts.row(b).dot(weights);
  }
  const Matrix losses = times(wiring_.leaves.transpose(), flows);
  const Matrix outputs = wiring_.direct + times(wiring_.sensed, flows);
  NetworkModes& d = latest_;
  d.capacitances = times(wiring_.node_parts, weights);
  const Vector root = d.capacitances.cwiseSqrt().cwiseInverse();
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(
      Matrix(root.asDiagonal() * losses.leftCols(n) * root.asDiagonal()));
  d.rates = solver.eigenvalues().cwiseMax(1e-15 * solver.eigenvalues()[n - 1]);
  d.basis = solver.eigenvectors();
  d.temperatures = root.asDiagonal() * d.basis;
  d.G = -times(d.temperatures.transpose(), losses.rightCols(inputs));
  d.H = times(outputs.leftCols(n), d.temperatures);
  d.D = outputs.rightCols(inputs);
  d.settled = times(d.temperatures, d.rates.cwiseInverse().asDiagonal() * d.G);
  d.gains = times(outputs.leftCols(n), d.settled) + d.D;
  return d;
}

// The shapes W = `temperatures` solve L W = C W diag(rates) with W'CW = I. They change by W turn,
// where turn_ij (rate_j - rate_i) = (W' (dL - rate_j dC) W)_ij and turn_ii = -(W' dC W)_ii / 2.
NetworkModes Network::change(Index part, double weight) const {
  const NetworkModes& at = latest_;
  const Matrix& W = at.temperatures;
  const Index n = W.rows(), inputs = at.G.cols();
  NetworkModes d{{}, Vector(n), {}, {}, 0 * at.G, 0 * at.H, 0 * at.D, {}, 0 * at.gains};
  Matrix masses = Matrix::Zero(n, n), coupled = masses, turn(n, n);
  for (Index node = 0; node < n; ++node) {
    const double share = weight * wiring_.node_parts(node, part);
    if (share) masses += share * times(W.row(node).transpose(), W.row(node));
  }
  for (Index b = 0; b < wiring_.drops.rows(); ++b) {
    if (!wiring_.branch_parts(b, part)) continue;
    const Matrix drop = wiring_.drops.row(b).head(n), held = wiring_.drops.row(b).tail(inputs);
    const Matrix leaving = weight * times(wiring_.leaves.row(b), W).transpose();
    const Matrix sensed = weight * wiring_.sensed.col(b), across = times(drop, W);
    coupled += times(leaving, across);
    d.G -= times(leaving, held), d.H += times(sensed, across), d.D += times(sensed, held);
    const Matrix lost = times(at.H, leaving.cwiseQuotient(at.rates));
    d.gains += times(sensed - lost, times(drop, at.settled) + held);
  }
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {  // between equal rates any turn will do that keeps W'CW = I
      const double gap = at.rates[j] - at.rates[i], near = 1e-7 * (at.rates[j] + at.rates[i]);
      const double pull = coupled(i, j) - masses(i, j) * at.rates[j];
      turn(i, j) = (pull * gap - masses(i, j) * near * near / 2) / (gap * gap + near * near);
      if (i == j) d.rates[i] = pull;
    }
  }
  d.G += times(turn.transpose(), at.G), d.H += times(at.H, turn), d.temperatures = times(W, turn);
  return d;
}

// The level, and the centre of the inputs, act through the offset. It is linear in the `modes`.
Dynamics Network::normalised(const NetworkModes& modes, double level) const {
  const auto& [u_centre, u_unit, y_centre, y_unit] = scaling_;
  const Index m = u_unit.size();
  Matrix direct = modes.D;
  direct.leftCols(m) *= u_unit.asDiagonal();
  direct.col(m) = times(modes.gains.leftCols(m), u_centre) + level * modes.gains.col(m);
  const auto over_units = y_unit.cwiseInverse().asDiagonal();
  return {modes.rates, modes.G.leftCols(m) * u_unit.asDiagonal(), over_units * modes.H,
          over_units * direct, modes.temperatures / unknowns_.departure};
}

Dynamics Network::at(const Vector& x) {
  Dynamics found = normalised(diagonalised(x), level(x));
  found.direct.rightCols(1) -= scaling_.y_centre.cwiseQuotient(scaling_.y_unit);
  return found;
}

std::vector<Dynamics> Network::changes(const Vector& x) {
  const NetworkModes& modes = diagonalised(x);
  std::vector<Dynamics> found;
  for (Index part : unknowns_.free)
    found.push_back(normalised(change(part, weights_[part]), level(x)));
  for (Index part : unknowns_.open)
    found.push_back(normalised(change(part, unknowns_.typical[part]), level(x)));
  if (unknowns_.is_level_free) {
    NetworkModes none = change(0, 0);
    none.gains.rightCols(1) = modes.gains.rightCols(1);
    found.push_back(normalised(none, unknowns_.level));
  }
  return found;
}

}  // namespace symid
