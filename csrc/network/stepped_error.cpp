#include "stepped_error.hpp"

namespace symid {

namespace {

constexpr double kDifference = 1e-6;
constexpr double kStale = 0.1;  // of the cost: after a greater fall, the derivatives are stale

}  // namespace

// A column for the point, for each unknown, and for each unknown of the initial state.
struct SteppedError::Neighbours {
  Matrix capacitances, weights, amplitudes, states, equilibria;

  Variants variants() const {
    return {states.cols(), capacitances.data(), weights.data(), amplitudes.data(), states.data()};
  }
};

SteppedError::Neighbours SteppedError::neighbours(const Vector& x, const Vector& own,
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
  Neighbours all{
      capacitances.lazyProduct(parts),
      weights.lazyProduct(parts),
      amplitudes.lazyProduct(further),
      Vector(posed_.guess.col(experiment) + posed_.moving.lazyProduct(own)).replicate(1, count),
      {}};
  Vector means = Vector::Zero(amplitudes.rows());
  means.head(posed_.network->levels).setOnes();
  all.equilibria =
      sweeps_
          .settle_network(*posed_.network, all.variants(), posed_.before.col(experiment).data(),
                          means.data(), posed_.dt)
          .transpose();
  if (!posed_.moving.cols()) all.states = all.equilibria;
  if (count > 1) all.states.rightCols(posed_.moving.cols()) += kDifference * posed_.moving;
  return all;
}

Vector SteppedError::outputs(const Vector& x, const Vector& own, Index experiment,
                             const SteppedRows& rows, bool derivatives, double* found,
                             Execution& execution) const {
  const Index count = 1 + derivatives * (x.size() + own.size());
  const Neighbours all = neighbours(x, own, experiment, count);
  sweeps_.step_network(*posed_.network, all.variants(), rows, posed_.dt, found, execution);
  for (Index k = 0; count > 1 && k < rows.u.rows * posed_.network->outputs; ++k, found += count) {
    for (Index v = 1; v < count; ++v) found[v] = (found[v] - found[0]) / kDifference;
  }
  return all.states.col(0);
}

CriterionTraits SteppedError::traits() const {
  return {posed_.moving.cols(), Index(posed_.experiments.size()), true, kStale};
}

Linearisation SteppedError::linearise(const Vector& x, const Matrix& own, Index, bool,
                                      Execution& execution) {
  const Index size = x.size(), count = size + own.rows();
  Linearisation sums{Matrix::Zero(size, size + 1)};
  for (Index e = 0; e < own.cols(); ++e) {
    const Neighbours all = neighbours(x, own.col(e), e, 1 + count);
    Matrix gram = first_last(sweeps_
                                 .step_network(*posed_.network, all.variants(),
                                               posed_.experiments[e], posed_.dt, nullptr, execution)
                                 .gram);
    gram.topRows(count) /= kDifference, gram.leftCols(count) /= kDifference;
    const Matrix prior = state_prior(all);
    if (!gram.allFinite() || !prior.allFinite()) {
      gram.setZero(), gram(count, count) = INFINITY;
    } else if (own.rows()) {
      sums.priors.push_back({prior, e});
    }
    // A slight ridge holds the linear unknowns and the states along what no output sees.
    for (Index i = posed_.nonlinear; i < count; ++i)
      gram(i, i) += 1e-10 * gram(i, i) + 1e-9 * (i >= size);
    add_experiment(gram, sums);
  }
  return sums;
}

// Returns the rows of the prior on one experiment's initial departure from equilibrium.
Matrix SteppedError::state_prior(const Neighbours& all) const {
  const Matrix values = posed_.departures.lazyProduct(all.states - all.equilibria);
  const Index count = values.cols() - 1;
  Matrix rows(values.rows(), count + 1);
  rows.leftCols(count) = (values.rightCols(count).colwise() - values.col(0)) / kDifference;
  rows.col(count) = -values.col(0);
  return rows;
}

double SteppedError::cost(const Vector&, const Matrix&, double squares) {
  return std::max(squares, posed_.rounding);
}

}  // namespace symid
