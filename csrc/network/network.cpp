#include "network.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "../base/thin_product.hpp"
#include "factor.hpp"

namespace symid {

namespace {

constexpr double kStep = 1e-6;     // of a central difference
constexpr double kClosed = 1e-12;  // stands for a factor of zero, which would leave no steady state

Matrix times(const MatrixView& left, const MatrixView& right) {
  Matrix product(left.rows(), right.cols());
  if (product.size()) thin_product(left, right, product);
  return product;
}

template <class Row>
void add_outer(Matrix& sum, const Vector& column, const Row& row) {
  for (Index j = 0; j < sum.cols(); ++j) sum.col(j) += row(j) * column;
}

// Jacobi's rotations, until A is diagonal. Unlike the QR algorithm they keep the small eigenvalues
// accurate beside a node of tiny capacitance (Demmel and Veselic). Returns the eigenvectors.
Matrix diagonalise(Matrix& A) {
  const Index n = A.rows();
  Matrix V = Matrix::Identity(n, n);
  for (int sweep = 0, rotations = 1; rotations && sweep < 50; ++sweep) {
    rotations = 0;
    for (Index j = 1; j < n; ++j) {
      for (Index i = 0; i < j; ++i) {
        const double off = A(i, j), first = A(i, i), second = A(j, j);
        if (!(std::abs(off) > 1e-16 * std::sqrt(std::abs(first)) * std::sqrt(std::abs(second))))
          continue;
        const double half = (second - first) / 2;
        const double tangent = off / (half + std::copysign(std::hypot(half, off), half));
        const double c = 1 / std::sqrt(1 + tangent * tangent), s = c * tangent;
        for (Matrix* M : {&A, &V}) {
          for (double *x = &(*M)(0, i), *y = &(*M)(0, j), *end = x + n; x < end; ++x, ++y) {
            const double turned = c * *x - s * *y;
            *y = s * *x + c * *y, *x = turned;
          }
        }
        A(i, i) = first - tangent * off, A(j, j) = second + tangent * off, A(i, j) = A(j, i) = 0;
        for (Index k = 0; k < n; ++k) A(i, k) = A(k, i), A(j, k) = A(k, j);
        ++rotations;
      }
    }
  }
  return V;
}

}  // namespace

Vector FrozenFactors::at(const Vector& levels) const {
  Vector found = Vector::Ones(factor_of.size());
  if (programs.empty()) return found;
  std::vector<Pack> z;
  for (double value : point) z.push_back(broadcast(value));
  for (double value : levels) z.push_back(broadcast(value));
  for (Index b = 0; b < found.size(); ++b) {
    if (factor_of[b] < 0) continue;
    Factor factor(programs[factor_of[b]]);
    factor.update(z.data());
    found[b] = factor.value[0] ? factor.value[0] : kClosed;
  }
  return found;
}

const NetworkModes& Network::modes(const Vector& x) {
  Vector weights = unknowns_.typical;
  Index k = 0;
  for (Index part : unknowns_.free) weights[part] *= std::exp(x[k++]);
  for (Index part : unknowns_.open) weights[part] *= x[k++];
  Vector factors = frozen_.at(levels(x));
  if (weights_.size() && weights == weights_ && factors == factors_) return latest_;
  weights_ = weights, factors_ = std::move(factors), plain_ = diagonalised();
  return latest_ = completed(plain_, weights);
}

Vector Network::levels(const Vector& x) const {
  const Index count = unknowns_.level_moves.cols();
  return unknowns_.levels + unknowns_.level_moves.lazyProduct(x.segment(size() - count, count));
}

// A source's branch has no part.
double Network::branch_weight(Index branch) const {
  const auto parts = wiring_.branch_parts.row(branch);
  return parts.any() ? parts.dot(weights_) : 1;
}

NetworkModes Network::diagonalised() const {
  const Index n = wiring_.node_parts.rows(), inputs = wiring_.drops.cols() - n;
  Matrix flows = wiring_.drops;
  for (Index b = 0; b < flows.rows(); ++b) flows.row(b) *= branch_weight(b) * factors_[b];
  const Matrix losses = times(wiring_.leaves.transpose(), flows);
  const Matrix outputs = wiring_.direct + times(wiring_.sensed, flows);
  NetworkModes d;
  d.capacitances = times(wiring_.node_parts, weights_);
  const double vanishing = 1e-40 * d.capacitances.maxCoeff();
  const Vector root =
      (d.capacitances.array() > 0).select(d.capacitances, vanishing).cwiseSqrt().cwiseInverse();
  Matrix F = root.asDiagonal() * losses.leftCols(n) * root.asDiagonal();
  const Vector own_rates = F.diagonal();
  const Matrix vectors = diagonalise(F);
  std::vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  if (F.allFinite())
    std::sort(order.begin(), order.end(), [&](Index a, Index b) { return F(a, a) < F(b, b); });
  d.rates.resize(n), d.basis.resize(n, n);
  for (Index i = 0; i < n; ++i) {  // a rate is no more exact than the terms that it is left of
    d.basis.col(i) = vectors.col(order[i]);
    d.rates[i] = std::max(F(order[i], order[i]), 1e-15 * d.basis.col(i).cwiseAbs2().dot(own_rates));
  }
  d.temperatures = root.asDiagonal() * d.basis;
  d.G = -times(d.temperatures.transpose(), losses.rightCols(inputs));
  d.H = times(outputs.leftCols(n), d.temperatures);
  d.D = outputs.rightCols(inputs);
  d.settled = times(d.temperatures, d.rates.cwiseInverse().asDiagonal() * d.G);
  d.gains = times(outputs.leftCols(n), d.settled) + d.D;
  return d;
}

// The nodes without a capacitor come last, and so do their modes. Behind a lag of rate a, a mode
// has the weight H a / (a - rate), and the lag's own mode takes what that leaves of the output.
NetworkModes Network::completed(NetworkModes d, const Vector& weights) const {
  const Index nodes = d.rates.size(), lags = wiring_.lagging.rows(), inputs = d.G.cols();
  const Index n = (wiring_.node_parts.rowwise().sum().array() > 0).count();
  const Matrix at_once =
      d.rates.tail(nodes - n).cwiseInverse().asDiagonal() * d.G.bottomRows(nodes - n);
  d.instant = times(d.temperatures.rightCols(nodes - n), at_once);
  d.D += times(d.H.rightCols(nodes - n), at_once);
  d.entries = d.temperatures.topLeftCorner(n, n).transpose() * d.capacitances.head(n).asDiagonal();
  if (n == nodes && !lags) return d;
  const auto keep = [](Matrix& M, Index rows, Index columns, Index more_rows, Index more_columns) {
    Matrix padded = Matrix::Zero(rows + more_rows, columns + more_columns);
    padded.topLeftCorner(rows, columns) = M.topLeftCorner(rows, columns);
    M = padded;
  };
  keep(d.basis, n, n, lags, lags), keep(d.temperatures, nodes, n, lags, lags);
  keep(d.G, n, inputs, lags, 0), keep(d.H, d.H.rows(), n, 0, lags), keep(d.entries, n, n, lags, 0);
  keep(d.instant, nodes, inputs, lags, 0), keep(d.settled, nodes, inputs, lags, 0);
  d.rates.conservativeResize(n + lags);
  for (Index l = 0, o; l < lags; ++l) {
    wiring_.lagging.row(l).maxCoeff(&o);
    double rate = 1 / wiring_.lag_parts.row(l).dot(weights);
    for (Index i = 0; i < n; ++i) {  // equal rates have no partial fractions
      const double gap = rate - d.rates[i], least = 1e-4 * d.rates[i];
      if (std::abs(gap) < least) rate = d.rates[i] + least;
    }
    for (Index i = 0; i < n; ++i) d.H(o, i) *= rate / (rate - d.rates[i]);
    d.G.row(n + l) = rate * d.D.row(o) - times(d.H.row(o), d.G);
    d.entries.row(n + l) = -times(d.H.row(o), d.entries);
    d.rates[n + l] = rate, d.H(o, n + l) = d.basis(n + l, n + l) = 1, d.D.row(o).setZero();
    d.temperatures.row(nodes + l) = d.H.row(o), d.settled.row(nodes + l) = d.gains.row(o);
  }
  return d;
}

// Returns the derivative along a change of one part by `weight`, and of the branches by
// `conductances`. The completion is smooth, and unlike the eigenvectors has no order or signs that
// could jump.
NetworkModes Network::change(Index part, double weight, const Vector& conductances) const {
  NetworkModes d = plain_change(part, weight, conductances);
  if (latest_.rates.size() == plain_.rates.size() && !wiring_.lagging.rows()) return d;
  constexpr Matrix NetworkModes::* kMoving[] = {&NetworkModes::temperatures, &NetworkModes::G,
                                                &NetworkModes::H, &NetworkModes::D};
  const auto moved = [&](double step) {
    NetworkModes near = plain_;
    Vector weights = weights_;
    near.rates += step * d.rates, weights[part] += step * weight;
    for (auto member : kMoving) near.*member += step * d.*member;
    return completed(near, weights);
  };
  const NetworkModes ahead = moved(kStep), behind = moved(-kStep);
  d.rates = (ahead.rates - behind.rates) / (2 * kStep);
  for (auto member : kMoving) d.*member = (ahead.*member - behind.*member) / (2 * kStep);
  return d;
}

// The shapes W = `temperatures` solve L W = C W diag(rates) with W'CW = I. They change by W turn,
// where turn_ij (rate_j - rate_i) = (W' (dL - rate_j dC) W)_ij and turn_ii = -(W' dC W)_ii / 2.
NetworkModes Network::plain_change(Index part, double weight, const Vector& conductances) const {
  const NetworkModes& at = plain_;
  const Matrix& W = at.temperatures;
  const Index n = W.rows(), inputs = at.G.cols();
  NetworkModes d{{}, Vector(n), {}, {}, {}, 0 * at.G, 0 * at.H, 0 * at.D, {}, 0 * at.gains, {}};
  Matrix masses = Matrix::Zero(n, n), coupled = masses, turn(n, n);
  for (Index node = 0; node < n; ++node) {
    const double share = weight * wiring_.node_parts(node, part);
    if (share) masses.noalias() += (share * W.row(node).transpose()).lazyProduct(W.row(node));
  }
  for (Index b = 0; b < wiring_.drops.rows(); ++b) {
    if (!conductances[b]) continue;
    const auto drop = wiring_.drops.row(b).head(n), held = wiring_.drops.row(b).tail(inputs);
    const Vector leaving = conductances[b] * wiring_.leaves.row(b).lazyProduct(W);
    const Vector sensed = conductances[b] * wiring_.sensed.col(b), across = drop.lazyProduct(W);
    add_outer(coupled, leaving, across), add_outer(d.G, leaving, -held);
    add_outer(d.H, sensed, across), add_outer(d.D, sensed, held);
    const Vector left = sensed - at.H.lazyProduct(leaving.cwiseQuotient(at.rates));
    add_outer(d.gains, left, drop.lazyProduct(at.settled) + held);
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

// Returns the derivatives of the branches' conductances along a move of the levels.
Vector Network::conductance_changes(const Vector& levels, const Vector& move) const {
  Vector found = frozen_.at(levels + kStep * move) - frozen_.at(levels - kStep * move);
  for (Index b = 0; b < found.size(); ++b) {
    if (found[b]) found[b] *= branch_weight(b) / (2 * kStep);
  }
  return found;
}

// The levels, and the centre of the inputs, act through the offset. It is linear in the `modes`.
Dynamics Network::normalised(const NetworkModes& modes, const Vector& levels) const {
  const auto& [u_centre, u_unit, y_centre, y_unit] = scaling_;
  const Index m = u_unit.size();
  Matrix direct = modes.D.leftCols(m + 1);
  direct.leftCols(m) *= u_unit.asDiagonal();
  direct.col(m) = modes.gains.leftCols(m).lazyProduct(u_centre) +
                  modes.gains.rightCols(levels.size()).lazyProduct(levels);
  const auto over_units = y_unit.cwiseInverse().asDiagonal();
  direct = over_units * direct;
  return {modes.rates, modes.G.leftCols(m) * u_unit.asDiagonal(), over_units * modes.H,
          std::move(direct), times(unknowns_.departures, modes.temperatures)};
}

Dynamics Network::at(const Vector& x) {
  Dynamics found = normalised(modes(x), levels(x));
  found.direct.rightCols(1) -= scaling_.y_centre.cwiseQuotient(scaling_.y_unit);
  found.entries = latest_.entries;
  return found;
}

std::vector<Dynamics> Network::changes(const Vector& x) {
  const Matrix& gains = modes(x).gains;
  const Vector at = levels(x);
  std::vector<Dynamics> found;
  const auto by_part = [&](Index part, double weight) {
    const Vector conductances = weight * wiring_.branch_parts.col(part).cwiseProduct(factors_);
    return normalised(change(part, weight, conductances), at);
  };
  for (Index part : unknowns_.free) found.push_back(by_part(part, weights_[part]));
  for (Index part : unknowns_.open) found.push_back(by_part(part, unknowns_.typical[part]));
  if (Index(found.size()) == x.size()) return found;
  NetworkModes none = change(0, 0, Vector::Zero(factors_.size()));
  const Dynamics still = normalised(none, at);
  none.gains.rightCols(at.size()) = gains.rightCols(at.size());
  for (const auto& move : unknowns_.level_moves.colwise()) {
    const Vector conductances = conductance_changes(at, move);
    const bool is_coefficient = conductances.any();
    found.push_back(is_coefficient ? normalised(change(0, 0, conductances), at)
                                   : normalised(none, move));
  }
  found.resize(x.size(), still);
  return found;
}

}  // namespace symid
