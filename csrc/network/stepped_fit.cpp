#include "stepped_fit.hpp"

namespace symid {

namespace {

constexpr double kDifference = 1e-6;
constexpr double kStale = 0.1;  // of the cost: after a greater fall, the derivatives are stale
constexpr int kPasses = 8;      // for one point, at most

}  // namespace

// A column for the point, for each unknown, and for each unknown of the initial state.
struct SteppedFit::Neighbours {
  Matrix capacitances, weights, amplitudes, states, equilibria;

  Variants variants() const {
    return {states.cols(), capacitances.data(), weights.data(), amplitudes.data(), states.data()};
  }
};

SteppedFit::Neighbours SteppedFit::neighbours(const Vector& x, const Vector& states,
                                              Index experiment, Index count) const {
  const auto& [typical, free, open, capacitances, weights, amplitudes] = posed_.parts;
  const Index others = amplitudes.cols() - 1;
  Matrix parts = Matrix::Ones(typical.size() + 1, count), further = Matrix::Ones(others + 1, count);
  for (Index v = 0; v < count; ++v) {
    Vector near = x;
    if (0 < v && v <= x.size()) near[v - 1] += kDifference;
    const double* next = near.data();
    parts.col(v).head(typical.size()) = typical;
    for (Index part : free) parts(part, v) *= std::exp(*next++);
    for (Index part : open) parts(part, v) *= *next++;
    further.col(v).head(others) = near.tail(others);
  }
  Neighbours all{capacitances.lazyProduct(parts),
                 weights.lazyProduct(parts),
                 amplitudes.lazyProduct(further),
                 states.replicate(1, count),
                 {}};
  Vector means = Vector::Zero(amplitudes.rows());
  means.head(posed_.network.levels).setOnes();
  all.equilibria =
      kernels_.sweeps
          .settle_network(posed_.network, all.variants(), posed_.before.col(experiment).data(),
                          means.data(), posed_.dt)
          .transpose();
  if (!posed_.moving.cols()) all.states = all.equilibria;
  if (count > 1) all.states.rightCols(posed_.moving.cols()) += kDifference * posed_.moving;
  return all;
}

Vector SteppedFit::outputs(const Vector& x, const Vector& states, Index experiment,
                           const SteppedRows& rows, bool derivatives, double* found) const {
  const Index count = 1 + derivatives * (x.size() + posed_.moving.cols());
  const Neighbours all = neighbours(x, states, experiment, count);
  kernels_.sweeps.step_network(posed_.network, all.variants(), rows, posed_.dt, found, execution_);
  for (Index k = 0; count > 1 && k < rows.u.rows * posed_.network.outputs; ++k, found += count) {
    for (Index v = 1; v < count; ++v) found[v] = (found[v] - found[0]) / kDifference;
  }
  return all.states.col(0);
}

// Of the unknowns' derivatives, the initial state's, and then the errors.
Matrix SteppedFit::gram(const Vector& x, Eigen::Ref<Vector> states, Index experiment) const {
  const Index count = 1 + x.size() + posed_.moving.cols();
  const Neighbours all = neighbours(x, states, experiment, count);
  Matrix sums = kernels_.sweeps
                    .step_network(posed_.network, all.variants(), posed_.experiments[experiment],
                                  posed_.dt, nullptr, execution_)
                    .gram;
  if (posed_.moving.cols() && posed_.weight) {
    Matrix rows = posed_.departures.lazyProduct(all.states - all.equilibria);
    rows.col(0) *= -1;
    for (Index v = 1; v < count; ++v) rows.col(v) += rows.col(0);
    sums += posed_.weight * rows.transpose().lazyProduct(rows);
  }
  states = all.states.col(0);
  sums.bottomRows(count - 1) /= kDifference, sums.rightCols(count - 1) /= kDifference;
  return first_last(sums);
}

SteppedPoint SteppedFit::evaluate(Vector x, Matrix states, bool is_held) const {
  const Unknowns& table = posed_.unknowns;
  const Index size = x.size(), moving = posed_.moving.cols();
  for (int pass = 1;; ++pass) {
    Matrix system = Matrix::Zero(size, size + 1);
    std::vector<Matrix> couplings(states.cols(), Matrix(0, size + 1));
    double before = 0, cost = 0;
    for (Index e = 0; e < states.cols(); ++e) {
      Matrix sums = gram(x, states.col(e), e);
      if (!sums.allFinite()) {
        const Matrix none = Matrix::Zero(moving, size + 1);
        return {x, states, INFINITY, Matrix::Zero(size, size + 1), {couplings.size(), none}};
      }
      // A slight ridge holds the linear unknowns and the states along what no output sees.
      sums.diagonal().segment(table.nonlinear, table.linear()) *= 1 + 1e-10;
      for (Index i = size; i < size + moving; ++i) sums(i, i) += 1e-10 * sums(i, i) + 1e-9;
      system += kernels_.algebra.eliminate(sums.topRows(size + moving), size, &couplings[e]);
      const auto errors = sums.col(size + moving);
      before += errors[size + moving];
      cost += errors[size + moving] - errors.segment(size, moving).dot(couplings[e].col(size));
    }
    Vector left = Vector::Unit(size + 1, size);
    if (!is_held) {
      const Matrix own = system.bottomRightCorner(table.linear(), table.linear() + 1);
      const Matrix whole = table.with_priors(own, x, posed_.weight);
      left.head(size) = -kernels_.algebra.completed_step(table, whole, x, {});
    }
    x -= left.head(size);
    for (Index e = 0; e < states.cols(); ++e) states.col(e) += moved(couplings[e], left);
    const Vector slope = system.lazyProduct(left);
    cost = std::max(cost + left.head(size).dot(system.col(size) + slope), posed_.rounding);
    system.col(size) = slope;
    if (before - cost < kStale * cost || pass == kPasses) {
      return {x, states, cost + posed_.weight * table.prior_cost(x), system, couplings};
    }
  }
}

Vector SteppedFit::moved(const Matrix& coupling, const Vector& left) const {
  return posed_.moving.lazyProduct(Vector(coupling.lazyProduct(left)));
}

Descent SteppedFit::descend(SteppedPoint& point, const Stopping& stopping) {
  point_ = point;
  Descent descent = kernels_.algebra.minimise(*this, point.cost, stopping, execution_);
  point = point_;
  return descent;
}

Matrix SteppedFit::whole_equations() const {
  return posed_.unknowns.with_priors(point_.system, point_.x, posed_.weight);
}

Quadratic SteppedFit::quadratic() {
  return kernels_.algebra.reduced_quadratic(posed_.unknowns, whole_equations(), point_.x);
}

// The linear unknowns and the states begin where the normal equations foresee them.
double SteppedFit::trial(const Vector& step) {
  const Vector whole =
      kernels_.algebra.completed_step(posed_.unknowns, whole_equations(), point_.x, step);
  Vector left = Vector::Zero(whole.size() + 1);
  left.head(whole.size()) = -whole;
  Matrix states = point_.states;
  for (Index e = 0; e < states.cols(); ++e) states.col(e) += moved(point_.couplings[e], left);
  trial_ = evaluate(point_.x + whole, states, false);
  return trial_.cost;
}

}  // namespace symid
