#include "prediction_error.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <stdexcept>

#include "../inference/secant.hpp"

namespace symid {

namespace {

constexpr Index kFew = 16;    // nonlinear unknowns, whose filters cost less than a further pass
constexpr double kStale = 1;  // after a greater fall of the cost, the derivatives are stale
constexpr Index kWholePasses = 3;  // after which a sound model is at its optimum

// The step to the neighbour of a nonlinear unknown. That of a linear one is 1. An adjoint sweep is
// only right to first order in the modes, which turn fast where two rates are near each other.
constexpr double neighbour_step(bool only_gradient) { return only_gradient ? 1e-7 : 1e-5; }

// Appends it row by row, as the filter reads them.
void append(std::vector<double>& values, const Matrix& matrix) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j < matrix.cols(); ++j) values.push_back(matrix(i, j));
  }
}

Matrix gram(const Matrix& rows) { return rows.transpose().lazyProduct(rows); }

// Returns the covariance of the modes about their equilibrium, at a start that is free.
Matrix initial_covariance(const Dynamics& system, bool has_priors) {
  if (!has_priors || !system.departures.size()) return unknown_states(system.H);
  return gram(system.departures.inverse().transpose());
}

// Appends a mode for each output that nothing drives and that never decays. Its state is an offset.
void add_constant_modes(Dynamics& system) {
  const Index n = system.rates.size(), p = system.H.rows();
  const auto pad = [](auto& M, Index rows, Index columns) {
    M.conservativeResizeLike(Matrix::Zero(M.rows() + rows, M.cols() + columns));
  };
  pad(system.rates, p, 0), pad(system.G, p, 0), pad(system.entries, p, 0), pad(system.H, 0, p);
  system.H.rightCols(p).setIdentity();
  if (!system.departures.size()) return;
  pad(system.departures, p, p);
  system.departures.block(n, n, p, p).diagonal().setConstant(1 / std::sqrt(kUnknownState));
}

// Divides each of the kept sums by the root of its number of readings, in the outputs' own order.
RowMajorMatrix standardised(const RowMajorMatrix& sums, const Block& block, Index stride) {
  const Index p = block.turns.size(), rows = block.y.rows;
  RowMajorMatrix found(sums.rows(), sums.cols());
  for (Index first = 0, entry = 0; first < rows; first += stride, entry += p) {
    for (Index o = 0; o < p; ++o) {
      Index count = 0;
      for (Index k = first; k < std::min(first + stride, rows); ++k)
        count += block.y.present[k * p + o];
      const double scale = count == 1 ? 1 : count ? 1 / std::sqrt(count) : NAN;
      for (Index h = 0; h < sums.cols(); ++h)
        found(entry + block.turns[o], h) = scale * sums(entry + o, h);
    }
  }
  return found;
}

}  // namespace

struct PredictionError::Hypotheses {
  Matrix points;  // in the family's unknowns
  std::vector<Dynamics> systems;
  std::vector<Disturbance> disturbances;  // of the first. The others share the filter of point 0
};

// Returns the point itself, and then a neighbour for each unknown from the `first` on.
Matrix PredictionError::neighbours(const Vector& x, Index first, double step) const {
  Matrix points = x.replicate(1, 1 + x.size() - first);
  for (Index k = first; k < x.size(); ++k) {
    points(k, 1 + k - first) += k < posed_.nonlinear ? step : 1;
  }
  return points;
}

PredictionError::Hypotheses PredictionError::hypotheses(const Matrix& points, Index filters,
                                                        bool own_offsets) const {
  const Index own = posed_.of_family, linear = points.rows() - posed_.nonlinear;
  Hypotheses all{Matrix(own + linear, points.cols()), {}, {}};
  all.points.topRows(own) = points.topRows(own);
  all.points.bottomRows(linear) = points.bottomRows(linear);
  all.systems = family_->at_each(all.points);
  if (own_offsets) std::for_each(all.systems.begin(), all.systems.end(), add_constant_modes);
  for (Index h = 0; h < filters; ++h) {
    const auto disturbance = [&](const auto& noise) {
      if (!noise.suits(all.systems[h])) throw std::invalid_argument("inconsistent shapes: noise");
      return noise.at(&points(own, h), all.systems[h]);
    };
    all.disturbances.push_back(std::visit(disturbance, posed_.noise));
  }
  return all;
}

// Returns the priors on the modes' amplitudes and on the known gains, by differences between the
// first system and the others.
std::vector<LinearisedPrior> PredictionError::model_priors(
    const std::vector<Dynamics>& systems) const {
  const Index count = systems.size();
  const Index n = systems[0].rates.size() - posed_.own_offsets * systems[0].H.rows();
  Matrix amplitudes(posed_.has_priors * systems[0].amplitudes.size(), count);
  Matrix misses(posed_.known.size(), count);
  for (Index h = 0; h < count; ++h) {
    const auto& [rates, G, H, direct, departures, entries, own_amplitudes] = systems[h];
    amplitudes.col(h) = own_amplitudes.head(amplitudes.rows());
    double* miss = misses.col(h).data();
    for (const auto& [o, c, value, weight] : posed_.known) {
      const double gain = H.row(o).head(n).dot(G.col(c).cwiseQuotient(rates).head(n));
      *miss++ = std::sqrt(weight) * (gain + direct(o, c) - value);
    }
  }
  const auto rows = [&](const Matrix& values) {
    Matrix found(values.rows(), count);
    found.leftCols(count - 1) = values.rightCols(count - 1).colwise() - values.col(0);
    found.col(count - 1) = -values.col(0);
    return found;
  };
  return {{rows(amplitudes), 0, false}, {rows(misses), 0, true}};
}

Likelihood PredictionError::pass(const Hypotheses& all, const Block& block, const Kept* kept,
                                 bool only_gradient, Execution& execution) const {
  const Index filters = all.disturbances.size(), n = all.systems[0].rates.size();
  const Index offsets = posed_.own_offsets * block.turns.size();
  std::vector<double> rates, H, intensity, floor, initial, G, direct, x0;
  for (Index h = 0; h < filters; ++h) {
    const Dynamics& system = all.systems[h];
    Matrix departures =
        block.is_free ? initial_covariance(system, posed_.has_priors) : Matrix::Zero(n, n);
    departures.diagonal().tail(offsets).setConstant(kUnknownState);
    const StochasticSystem one =
        with_modes(all.disturbances[h], system.rates, system.H, posed_.span, departures);
    append(rates, one.rates), append(intensity, one.intensity), append(initial, one.initial);
    for (Index o : block.turns) append(H, one.H.row(o)), floor.push_back(one.floor[o]);
  }
  for (const Dynamics& system : all.systems) {
    append(G, system.G);
    for (Index o : block.turns) append(direct, system.direct.row(o));
    for (Index i = 0; i < n; ++i) {
      x0.push_back(system.rates[i] ? system.G.row(i).dot(block.before) / system.rates[i] : 0);
    }
  }
  if (block.holds_errors) {
    for (auto* drive : {&G, &direct, &x0}) drive->assign(drive->size(), 0);
  }
  const StochasticSystems systems{filters,
                                  Index(rates.size()) / filters,
                                  Index(block.turns.size()),
                                  all.disturbances[0].has_flows,
                                  rates.data(),
                                  H.data(),
                                  intensity.data(),
                                  floor.data(),
                                  initial.data()};
  const Drives drives{Index(all.systems.size()), n, G.data(), direct.data(), x0.data()};
  return sweeps_.likelihood(systems, drives, block.inputs, block.y,
                            {posed_.settled, kept, only_gradient}, execution);
}

// Makes one pass over the rows, with a neighbour for each linear unknown or for each of all.
Linearisation PredictionError::summed(const Vector& x, bool with_nonlinear, bool only_gradient,
                                      Execution& execution) {
  const Index n = with_nonlinear * posed_.nonlinear;
  const double step = neighbour_step(only_gradient);
  const Hypotheses all =
      hypotheses(neighbours(x, posed_.nonlinear - n, step), 1 + n, posed_.own_offsets);
  const Index count = all.points.cols() - 1;
  Linearisation sums{Matrix::Zero(count, count + 1)};
  Matrix variances = Matrix::Zero(n + 1, n + 1);
  Index rows = 0, frozen_rows = 0;
  log_variances_ = 0;
  blocks_(all.points, [&](const std::vector<Block>& blocks) {
    std::vector<Likelihood> found(blocks.size());
    execution.for_each(blocks.size(), [&](Index k) {
      found[k] = pass(all, blocks[k], nullptr, only_gradient, execution);
    });
    for (std::size_t k = 0; k < blocks.size(); ++k) {
      const Series& y = blocks[k].y;
      add_experiment(first_last(found[k].errors), sums);
      variances += first_last(found[k].variances), log_variances_ += found[k].log_variances;
      rows += y.rows, frozen_rows += found[k].frozen_rows;
      sums.readings += std::count(y.present, y.present + y.rows * blocks[k].turns.size(), true);
    }
  });
  sums.priors = model_priors(all.systems);
  if (!with_nonlinear) return sums;

  sweeps_pay_ = frozen_rows > 0.75 * rows;
  Matrix& system = sums.shared;
  system.topLeftCorner(n, n) += variances.topLeftCorner(n, n) / 2;
  system.col(count).head(n) += variances.col(n).head(n) / 2;
  system.topRows(n) /= step, system.leftCols(n) /= step;
  for (LinearisedPrior& prior : sums.priors) prior.rows.leftCols(n) /= step;
  system.diagonal() += posed_.damping;
  hold_redundancies(x, system);
  return sums;
}

// The cost has no slope along a redundancy, so a step there would follow the differences' error.
void PredictionError::hold_redundancies(const Vector& x, Matrix& system) const {
  const Index n = posed_.nonlinear;
  for (const auto& [first, count, logarithm] : posed_.redundancies) {
    Vector along = Vector::Zero(n);
    along.segment(first, count) = x.segment(first, count);
    if (logarithm >= 0) along[logarithm] = -1;
    const double stiffness = system.diagonal().segment(first, count).sum() + 1;
    along.normalize();
    system.topLeftCorner(n, n) += stiffness * along.lazyProduct(along.transpose());
  }
}

Linearisation PredictionError::scoring(const Vector& x, bool only_gradient, Execution& execution) {
  return summed(x, true, only_gradient, execution);
}

Linearisation PredictionError::linearise(const Vector& x, const Matrix&, Index count, bool is_near,
                                         Execution& execution) {
  const Index linear = x.size() - posed_.nonlinear;
  if (count > linear) return next_scoring(x, execution);
  return summed(x, (is_near || !linear) && posed_.nonlinear <= kFew, false, execution);
}

double PredictionError::cost(const Vector&, const Matrix&, double squares) {
  return squares + log_variances_;
}

bool PredictionError::derivatives_survive(double fall) const { return fall < kStale; }

// Returns the equations of an iterate: from a whole pass, or from the gradient and the last ones.
Linearisation PredictionError::next_scoring(const Vector& x, Execution& execution) {
  const bool is_secant =
      passes_++ >= kWholePasses && sweeps_pay_ && secant_steps_ < posed_.secant_steps;
  Linearisation found = scoring(x, is_secant, execution);
  if (is_secant) {
    const Index n = x.size();
    found.shared.leftCols(n) = secant_update(last_system_.leftCols(n), x - last_x_,
                                             last_system_.col(n) - found.shared.col(n));
    ++secant_steps_;
  }
  last_x_ = x, last_system_ = found.shared, is_approximate_ = is_secant;
  return found;
}

bool PredictionError::stop_approximating() {
  secant_steps_ = posed_.secant_steps;
  return is_approximate_;
}

std::vector<RowMajorMatrix> PredictionError::innovations(const Matrix& points, Index stride,
                                                         Execution& execution) const {
  const Hypotheses all = hypotheses(points, points.cols(), posed_.own_offsets);
  std::vector<RowMajorMatrix> found;
  blocks_(all.points, [&](const std::vector<Block>& blocks) {
    const std::size_t first = found.size();
    found.resize(first + blocks.size());
    execution.for_each(blocks.size(), [&](Index k) {
      const Block& block = blocks[k];
      const Index entries = ceil_div(block.y.rows, stride) * block.turns.size();
      RowMajorMatrix sums = RowMajorMatrix::Zero(entries, points.cols());
      const Kept kept{sums.data(), stride};
      pass(all, block, &kept, false, execution);
      found[first + k] = standardised(sums, block, stride);
    });
  });
  return found;
}

Disturbance PredictionError::disturbance(const Vector& x) const {
  const Hypotheses own = hypotheses(x, 1, false);
  return in_partial_fractions(own.disturbances[0], own.systems[0]);
}

}  // namespace symid
