#include "prediction_fit.hpp"

#include <Eigen/LU>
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

// Row by row, as the filter reads them.
void append(std::vector<double>& values, const Matrix& matrix) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j < matrix.cols(); ++j) values.push_back(matrix(i, j));
  }
}

Matrix gram(const Matrix& rows) { return rows.transpose().lazyProduct(rows); }

// Of the modes about their equilibrium, at a start that is free.
Matrix initial_covariance(const Dynamics& system, bool has_priors) {
  if (!has_priors || !system.departures.size()) return unknown_states(system.H);
  return gram(system.departures.inverse().transpose());
}

// Each of the kept sums over the root of its number of readings, and in the outputs' own order.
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

struct PredictionFit::Hypotheses {
  Matrix points;  // in the family's unknowns
  std::vector<Dynamics> systems;
  std::vector<Disturbance> disturbances;  // of the first. The others share the filter of point 0
};

// See `Likelihood`. The matrices have a column for each neighbour, and then that of the residuals.
struct PredictionFit::Sums {
  Matrix errors, variances, penalties;
  double log_variances = 0;
  Index readings = 0, rows = 0, frozen_rows = 0;
};

// The point itself, and then a neighbour for each unknown from the `first` on.
Matrix PredictionFit::neighbours(const Vector& x, Index first, double step) const {
  Matrix points = x.replicate(1, 1 + x.size() - first);
  for (Index k = first; k < x.size(); ++k) {
    points(k, 1 + k - first) += k < posed_.unknowns.nonlinear ? step : 1;
  }
  return points;
}

PredictionFit::Hypotheses PredictionFit::hypotheses(const Matrix& points, Index filters) const {
  const Index own = posed_.of_family, linear = posed_.unknowns.linear();
  Hypotheses all{Matrix(own + linear, points.cols()), {}, {}};
  all.points.topRows(own) = points.topRows(own);
  all.points.bottomRows(linear) = points.bottomRows(linear);
  all.systems = family_.at_each(all.points);
  for (Index h = 0; h < filters; ++h) {
    const auto disturbance = [&](const auto& noise) {
      if (!noise.suits(all.systems[h])) throw std::invalid_argument("inconsistent shapes: noise");
      return noise.at(&points(own, h), all.systems[h]);
    };
    all.disturbances.push_back(std::visit(disturbance, posed_.noise));
  }
  return all;
}

Matrix PredictionFit::penalties(const std::vector<Dynamics>& systems) const {
  const Index amplitudes = posed_.weight ? systems[0].amplitudes.size() : 0, count = systems.size();
  Matrix values(amplitudes + posed_.known.size(), count), rows(values.rows(), count);
  for (Index h = 0; h < count; ++h) {
    const Dynamics& system = systems[h];
    values.col(h).head(amplitudes) = system.amplitudes.head(amplitudes);
    double* miss = values.col(h).data() + amplitudes;
    for (const auto& [o, c, value, weight] : posed_.known) {
      const double gain = system.H.row(o).dot(system.G.col(c).cwiseQuotient(system.rates));
      *miss++ = std::sqrt(weight) * (gain + system.direct(o, c) - value);
    }
  }
  rows.leftCols(count - 1) = values.rightCols(count - 1).colwise() - values.col(0);
  rows.col(count - 1) = -values.col(0);
  return rows;
}

Likelihood PredictionFit::pass(const Hypotheses& all, const Block& block, const Kept* kept,
                               bool only_gradient) const {
  const Index filters = all.disturbances.size(), n = all.systems[0].rates.size();
  std::vector<double> rates, H, intensity, floor, initial, G, direct, x0;
  for (Index h = 0; h < filters; ++h) {
    const Dynamics& system = all.systems[h];
    const Matrix departures = block.is_free ? initial_covariance(system, posed_.weight) : Matrix();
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
  return kernels_.sweeps.likelihood(systems, drives, block.inputs, block.y,
                                    {posed_.settled, kept, only_gradient}, execution_);
}

PredictionFit::Sums PredictionFit::summed(const Vector& x, bool with_nonlinear,
                                          bool only_gradient) const {
  const Index n = posed_.unknowns.nonlinear, filters = 1 + with_nonlinear * n;
  const Hypotheses all =
      hypotheses(neighbours(x, with_nonlinear ? 0 : n, neighbour_step(only_gradient)), filters);
  Sums sums{Matrix::Zero(all.points.cols(), all.points.cols()), Matrix::Zero(filters, filters),
            penalties(all.systems)};
  blocks_(all.points, [&](const std::vector<Block>& blocks) {
    std::vector<Likelihood> found(blocks.size());
    execution_.for_each(blocks.size(),
                        [&](Index k) { found[k] = pass(all, blocks[k], nullptr, only_gradient); });
    for (std::size_t k = 0; k < blocks.size(); ++k) {
      const Series& y = blocks[k].y;
      sums.errors += first_last(found[k].errors), sums.variances += first_last(found[k].variances);
      sums.log_variances += found[k].log_variances;
      sums.rows += y.rows, sums.frozen_rows += found[k].frozen_rows;
      sums.readings += std::count(y.present, y.present + y.rows * blocks[k].turns.size(), true);
    }
  });
  return sums;
}

// With the best linear unknowns, which come last in the sums.
PredictionPoint PredictionFit::solved(const Vector& x, const Sums& sums) const {
  const Unknowns& table = posed_.unknowns;
  const Index linear = table.linear();
  const Matrix errors = sums.errors.bottomRightCorner(linear + 1, linear + 1);
  const Matrix penalties = sums.penalties.rightCols(linear + 1);
  if (!errors.allFinite()) return {x, INFINITY, sums.readings};
  const Matrix system = (errors + gram(penalties)).topRows(linear);
  const Vector step =
      kernels_.algebra.completed_step(table, table.with_priors(system, x, posed_.weight), x, {});
  Vector left = Vector::Ones(linear + 1);
  left.head(linear) = -step.tail(linear);
  // At a wild point the squares are a difference of huge terms, and no less than their rounding.
  const double size = left.cwiseAbs().dot(errors.diagonal().cwiseAbs().cwiseSqrt());
  const double squares = std::max(left.dot(errors.lazyProduct(left)), 1e-14 * size * size);
  const double priors =
      penalties.lazyProduct(left).squaredNorm() + posed_.weight * table.prior_cost(x + step);
  return {x + step, squares + sums.log_variances + priors, sums.readings};
}

Scoring PredictionFit::scoring(const Vector& x, const Sums& sums, bool only_gradient) const {
  const Index n = posed_.unknowns.nonlinear, size = posed_.unknowns.size();
  const double step = neighbour_step(only_gradient);
  Scoring found{sums.errors.topRows(size), sums.penalties};
  found.system.topLeftCorner(n, n) += sums.variances.topLeftCorner(n, n) / 2;
  found.system.col(size).head(n) += sums.variances.col(n).head(n) / 2;
  found.system.topRows(n) /= step, found.system.leftCols(n) /= step;
  found.system.diagonal() += posed_.damping;
  // The cost has no slope along a redundancy, so a step there would follow the differences' error.
  for (const auto& [first, count, logarithm] : posed_.redundancies) {
    Vector along = Vector::Zero(n);
    along.segment(first, count) = x.segment(first, count);
    if (logarithm >= 0) along[logarithm] = -1;
    const double stiffness = found.system.diagonal().segment(first, count).sum() + 1;
    along.normalize();
    found.system.topLeftCorner(n, n) += stiffness * along.lazyProduct(along.transpose());
  }
  found.penalties.leftCols(n) /= step;
  return found;
}

Scoring PredictionFit::scoring(const Vector& x, bool only_gradient) const {
  return scoring(x, summed(x, true, only_gradient), only_gradient);
}

PredictionPoint PredictionFit::evaluate(const Vector& x, bool foreseen) const {
  const Index n = posed_.unknowns.nonlinear, linear = posed_.unknowns.linear();
  const bool is_whole = (foreseen || !linear) && n <= kFew;
  const Sums sums = summed(x, is_whole, false);
  PredictionPoint point = solved(x, sums);
  if (!is_whole || !std::isfinite(point.cost)) return point;
  const Vector move = (point.x - x).tail(linear);
  if (!(move.dot(sums.errors.block(n, n, linear, linear).lazyProduct(move)) < kStale)) return point;
  point.scoring = scoring(x, sums, false);
  for (Matrix* rows : {&point.scoring.system, &point.scoring.penalties}) {
    rows->col(n + linear) -= Vector(rows->middleCols(n, linear).lazyProduct(move));
  }
  return point;
}

std::vector<RowMajorMatrix> PredictionFit::innovations(const Matrix& points, Index stride) const {
  const Hypotheses all = hypotheses(points, points.cols());
  std::vector<RowMajorMatrix> found;
  blocks_(all.points, [&](const std::vector<Block>& blocks) {
    const std::size_t first = found.size();
    found.resize(first + blocks.size());
    execution_.for_each(blocks.size(), [&](Index k) {
      const Block& block = blocks[k];
      const Index entries = ceil_div(block.y.rows, stride) * block.turns.size();
      RowMajorMatrix sums = RowMajorMatrix::Zero(entries, points.cols());
      const Kept kept{sums.data(), stride};
      pass(all, block, &kept, false);
      found[first + k] = standardised(sums, block, stride);
    });
  });
  return found;
}

Disturbance PredictionFit::disturbance(const Vector& x) const {
  const Hypotheses own = hypotheses(x, 1);
  return in_partial_fractions(own.disturbances[0], own.systems[0]);
}

// Every step is judged by the exact cost, and the descent ends only on a whole pass.
Descent PredictionFit::descend(PredictionPoint& point, Stopping stopping) {
  point_ = point;
  Descent descent = kernels_.algebra.minimise(*this, point_.cost, stopping, execution_);
  if (secant_steps_) {
    secant_steps_ = posed_.secant_steps, stopping.iterations -= descent.history.size() - 1;
    if (point_.scoring.is_updated) point_.scoring = {};
    const Descent rest = kernels_.algebra.minimise(*this, point_.cost, stopping, execution_);
    descent.history.insert(descent.history.end(), rest.history.begin() + 1, rest.history.end());
    descent.converged = rest.converged;
  }
  point = point_;
  return descent;
}

// Of the current point: from a whole pass, or from the gradient and the last point's equations.
Scoring PredictionFit::next_scoring() {
  const Vector& x = point_.x;
  const bool is_secant =
      passes_++ >= kWholePasses && sweeps_pay_ && secant_steps_ < posed_.secant_steps;
  const Sums sums = summed(x, true, is_secant);
  sweeps_pay_ = sums.frozen_rows > 0.75 * sums.rows;
  Scoring found = scoring(x, sums, is_secant);
  if (!is_secant) return found;
  const Matrix& last = last_.scoring.system;
  const Index n = x.size();
  found.system.leftCols(n) =
      secant_update(last.leftCols(n), x - last_.x, last.col(n) - found.system.col(n));
  found.is_updated = true, ++secant_steps_;
  return found;
}

Matrix PredictionFit::whole_equations() {
  Scoring& own = point_.scoring;
  if (!own.system.size()) own = next_scoring();
  return posed_.unknowns.with_priors(own.system, point_.x, posed_.weight) +
         gram(own.penalties).topRows(point_.x.size());
}

// The noise's unknowns are nearly redundant, so they can crawl along a curved valley for dozens of
// passes. That is not worth following if a whole step promises no more than chance gives, which is
// 1 for each unknown, and less than `still` of it needs the family's unknowns.
bool PredictionFit::only_the_noise_moves(Matrix system) const {
  const Unknowns& table = posed_.unknowns;
  const Index size = table.size();
  const auto promise = [&] {
    const Vector step = kernels_.algebra.least_squares(system, Vector::Constant(size, -INFINITY));
    return step.dot(system.col(size));
  };
  for (Index k = 0; k < size; ++k) {
    const double room = (system(k, size) > 0 ? table.highest : table.lowest)[k] - point_.x[k];
    if (std::abs(room) < 1e-9) system(k, k) = 0;
  }
  const double of_all = promise();
  system.diagonal().head(posed_.of_family).setZero();
  system.diagonal().tail(table.linear()).setZero();
  return of_all < size && of_all - promise() < posed_.still;
}

Quadratic PredictionFit::quadratic() {
  const Matrix system = whole_equations();
  if (posed_.still && only_the_noise_moves(system)) return {};
  return kernels_.algebra.reduced_quadratic(posed_.unknowns, system, point_.x);
}

// Most trials are accepted, so each begins where the normal equations foresee the linear unknowns.
double PredictionFit::trial(const Vector& step) {
  const Vector whole =
      kernels_.algebra.completed_step(posed_.unknowns, whole_equations(), point_.x, step);
  trial_ = evaluate(point_.x + whole, true);
  return trial_.cost;
}

}  // namespace symid
