// Modes with tables on a summary, for the minimiser. The tables and the initial states are
// eliminated.
#pragma once

#include <optional>

#include "../inference/minimise.hpp"
#include "../inference/separable.hpp"
#include "grams.hpp"
#include "tables.hpp"

namespace symid {

class TableFit : private Landscape {
 public:
  explicit TableFit(const TableProblem& posed) : posed_(posed), layout_(posed.layout) {}

  // With no `stopping`, only the linear unknowns move.
  TableSolution minimised(const Vector& x, const Stopping* stopping, Execution& execution) {
    point_ = evaluate(x);
    Descent descent{{point_->cost}, true};
    if (stopping) descent = minimise(*this, point_->cost, *stopping, execution);
    Equations& found = equations();
    return {point_->x,
            point_->departures,
            found.squares,
            found.gram.topRows(x.size()),
            std::move(found.couplings),
            std::move(descent)};
  }

 private:
  struct Equations {
    Matrix gram;  // of the derivatives and the errors, with the initial states eliminated
    std::vector<Matrix> couplings;
    Vector squares;
  };

  struct Point {
    ModalGrams grams;
    Vector x;
    Matrix departures;
    double cost = 0;
    std::optional<Equations> equations = {};
  };

  // With the best linear unknowns.
  Point evaluate(const Vector& x) const {
    const Index n = layout_.modes, size = x.size(), count = posed_.unknowns.linear();
    Point point{ModalGrams(posed_.problem, x.head(n), true), x,
                Matrix::Zero(n, posed_.problem.experiments())};
    const Equations found = summed(point);
    const Matrix system =
        with_priors(found.gram.block(size - count, size - count, count, count + 1), x);
    Vector left(size + 1);
    left << -completed_step(posed_.unknowns, system, x, {}), 1;
    point.x -= left.head(size);
    for (std::size_t e = 0; e < found.couplings.size(); ++e) {
      point.departures.col(e) = found.couplings[e] * left;
    }
    point.cost = std::max(left.dot(found.gram * left), posed_.rounding) +
                 posed_.weight * posed_.unknowns.prior_cost(point.x) +
                 point.x.tail(count).dot(posed_.precision * point.x.tail(count));
    if (std::isnan(point.cost)) point.cost = INFINITY;
    return point;
  }

  Equations summed(const Point& point) const {
    const Index n = layout_.modes, p = layout_.outputs, size = point.x.size() + 1;
    const std::vector<Part>& parts = posed_.problem.parts;
    Equations sums{Matrix::Zero(size, size), {}, Vector::Zero(p)};
    Matrix own = Matrix::Zero(size + n, size + n);
    for (std::size_t k = 0; k < parts.size(); ++k) {
      const Vector departures = point.departures.col(parts[k].experiment);
      for (Index o = 0; o < p; ++o) {
        if (!parts[k].outputs.tail(p)[o]) continue;
        sums.squares[o] +=
            add_product(point.grams.grams[k], {layout_, point.x, departures, o}, own);
      }
      if (k + 1 < parts.size() && parts[k + 1].experiment == parts[k].experiment) continue;
      sums.gram += own.topLeftCorner(size, size);
      if (posed_.state_ridge.size()) eliminate_states(own, departures, sums);
      own.setZero();
    }
    return sums;
  }

  // Adds J'MJ, and returns its entry for the errors.
  double add_product(const Matrix& M, const Coefficients& J, Matrix& sums) const {
    const Index first = layout_.nonlinear(), size = sums.rows();
    const auto place = [&](Index d) { return d < first ? d : layout_.size(); };
    for (Index b = first; b < size; ++b) {
      if (!J.scales[b]) continue;
      const double* column = &M(0, J.picked[b]);
      for (Index a = first; a < size; ++a) {
        sums(a, b) += J.scales[a] * J.scales[b] * column[J.picked[a]];
      }
    }
    Matrix half(M.rows(), first + 1);
    posed_.problem.product(M, J.dense, half);
    for (Index d = 0; d <= first; ++d) {
      for (Index a = first; a < size; ++a) {
        const double entry = J.scales[a] * half(J.picked[a], d);
        sums(a, place(d)) += entry, sums(place(d), a) += entry;
      }
      for (Index e = 0; e <= first; ++e)
        sums(place(e), place(d)) += J.dense.col(e).dot(half.col(d));
    }
    return J.dense.col(first).dot(half.col(first));
  }

  // Of one experiment, with their prior. `own` is its Gram matrix, with the states last.
  void eliminate_states(Matrix& own, const Vector& departures, Equations& sums) const {
    const Index n = layout_.modes, size = sums.gram.rows();
    const Vector pull = posed_.state_ridge.cwiseProduct(departures);
    own.diagonal().tail(n) += posed_.state_ridge;
    own.col(size - 1).tail(n) -= pull;
    sums.gram(size - 1, size - 1) += pull.dot(departures);
    const auto cross = own.bottomLeftCorner(n, size);
    const Matrix& coupling =
        sums.couplings.emplace_back(solve_semidefinite(own.bottomRightCorner(n, n), cross));
    Matrix explained(size, size);
    posed_.problem.product(Matrix(cross.transpose()), coupling, explained);
    sums.gram -= explained;
  }

  // Of a system in the last of the unknowns, or in all.
  Matrix with_priors(Matrix system, const Vector& x) const {
    const Index count = posed_.unknowns.linear();
    auto own = system.bottomRightCorner(count, count + 1);
    own.leftCols(count) += posed_.precision;
    own.col(count) -= Vector(posed_.precision * x.tail(count));
    return posed_.unknowns.with_priors(std::move(system), x, posed_.weight);
  }

  Equations& equations() {
    if (!point_->equations) point_->equations = summed(*point_);
    return *point_->equations;
  }

  Quadratic quadratic() override {
    const Vector& x = point_->x;
    return reduced_quadratic(posed_.unknowns, with_priors(equations().gram.topRows(x.size()), x),
                             x);
  }

  double trial(const Vector& step) override {
    Vector x = point_->x;
    x.head(step.size()) += step;
    trial_ = evaluate(x);
    return trial_->cost;
  }

  void accept() override { point_ = std::move(trial_); }

  const TableProblem& posed_;
  const TableLayout& layout_;
  std::optional<Point> point_, trial_;
};

}  // namespace symid
