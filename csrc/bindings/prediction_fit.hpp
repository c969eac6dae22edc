// The prediction error of any family with its disturbances.
#pragma once

#include "../noise/prediction_fit.hpp"
#include "families.hpp"

namespace symid::bindings {

// A problem, its family and its blocks. Those are a list, or a function that yields them for the
// family's points (rows), and for which each pass takes the GIL back.
class BoundPrediction {
 public:
  using BlockTuple = std::tuple<InputsTuple, std::vector<Index>, Array, Flags, Array, Vector, bool>;
  using Source = std::variant<std::vector<BlockTuple>, py::function>;
  using Redundancies = std::vector<std::array<Index, 3>>;
  using Point = std::tuple<Vector, double, Index, std::pair<Matrix, Matrix>>;

  BoundPrediction(py::object family, Index m, Index p, const NoiseModel& noise,
                  const Unknowns& unknowns, const Vector& damping, const Redundancies& redundancies,
                  const KnownTuples& known, Source source, const std::array<double, 4>& numbers,
                  Index secant_steps, int threads)
      : family_(std::move(family)),
        m_(m),
        p_(p),
        threads_(std::max(threads, 1)),
        source_(std::move(source)) {
    const Index own = unknowns.nonlinear - std::visit([&](auto& x) { return x.size(p); }, noise);
    require(own >= 0 && damping.size() == unknowns.size(), "a table");
    const auto [weight, span, settled, still] = numbers;
    posed_ = {noise, unknowns, own, damping, {}, {}, weight, span, settled, still, secant_steps};
    for (const auto& [first, count, logarithm] : redundancies) {
      require(
          first >= 0 && count > 0 && std::max(first + count, logarithm + 1) <= unknowns.nonlinear,
          "a redundancy");
      posed_.redundancies.push_back({first, count, logarithm});
    }
    posed_.known = known_gains(known, m, p);
    if (const auto* listed = std::get_if<0>(&source_)) {
      for (const BlockTuple& parts : *listed) blocks_.push_back(block(parts, 1));
    }
  }

  Point evaluate(const Vector& x, bool foreseen) const {
    return as_tuple(run(x, [&](PredictionFit& fit) { return fit.evaluate(x, foreseen); }));
  }

  std::pair<Matrix, Matrix> scoring(const Vector& x, bool only_gradient) const {
    Scoring found = run(x, [&](PredictionFit& fit) { return fit.scoring(x, only_gradient); });
    return {std::move(found.system), std::move(found.penalties)};
  }

  std::tuple<Point, std::vector<double>, bool> descend(const Point& parts,
                                                       const StoppingTuple& limits) const {
    const auto& [x, cost, readings, scored] = parts;
    PredictionPoint point{x, cost, readings, {scored.first, scored.second}};
    require(!scored.first.size() || (has_shape(scored.first, x.size(), x.size() + 1) &&
                                     scored.second.cols() == x.size() + 1),
            "a scoring");
    const Descent descent =
        run(x, [&](PredictionFit& fit) { return fit.descend(point, stopping(limits)); });
    return {as_tuple(point), descent.history, descent.converged};
  }

  std::vector<RowMajorMatrix> innovations(const Matrix& points, Index stride) const {
    require(stride > 0, "a stride");
    return run(points, [&](PredictionFit& fit) { return fit.innovations(points, stride); });
  }

  std::tuple<Vector, Matrix, Matrix, Vector> disturbance(const Vector& x) const {
    const Disturbance found = run(x, [&](PredictionFit& fit) { return fit.disturbance(x); });
    return {found.rates, found.H, found.intensity, found.floor};
  }

 private:
  // Its y is rows by outputs, or the errors of the `points` on a third axis.
  Block block(const BlockTuple& parts, Index points) const {
    const auto& [acting, turns, y, present, steps, before, is_free] = parts;
    const Inputs inputs = inputs_of(acting);
    const bool holds_errors = y.ndim() == 3;
    const Index rows = inputs.u.rows, columns = holds_errors ? points : 1;
    require(inputs.u.count() == m_ && before.size() == m_ && Index(turns.size()) == p_ &&
                present.size() == rows * p_ && y.size() == rows * p_ * columns &&
                steps.size() == rows,
            "a block");
    for (Index o = 0; o < p_; ++o) require(std::count(turns.begin(), turns.end(), o), "turns");
    const Series readings{y.data(), present.data(), steps.data(), rows, columns};
    return {inputs, turns, readings, before, is_free, holds_errors};
  }

  void visit_blocks(const Matrix& points, const BlockVisitor& visit) const {
    for (std::size_t k = 0; k < blocks_.size(); k += threads_) {
      visit({blocks_.begin() + k, blocks_.begin() + std::min(k + threads_, blocks_.size())});
    }
    const auto* function = std::get_if<1>(&source_);
    if (!function) return;
    const py::gil_scoped_acquire acquire;
    const py::object all = py::iter((*function)(Matrix(points.transpose())));
    const py::object first_few = py::module_::import("itertools").attr("islice");
    while (true) {
      const auto loaded = py::list(first_few(all, threads_)).cast<std::vector<BlockTuple>>();
      if (loaded.empty()) return;
      std::vector<Block> blocks;
      for (const BlockTuple& parts : loaded) blocks.push_back(block(parts, points.cols()));
      const py::gil_scoped_release release;
      visit(blocks);
    }
  }

  template <class Method>
  std::invoke_result_t<Method, PredictionFit&> run(const Matrix& points, Method method) const {
    require(points.rows() == posed_.unknowns.size() && points.cols() > 0, "a point");
    const auto family = family_of(family_, m_, p_, posed_.of_family + posed_.unknowns.linear());
    return released(threads_, [&](Execution& execution) {
      const auto blocks = [this](const auto&... arguments) { visit_blocks(arguments...); };
      PredictionFit fit(posed_, *family, blocks, *build, execution);
      return method(fit);
    });
  }

  static Point as_tuple(const PredictionPoint& point) {
    return {point.x, point.cost, point.readings, {point.scoring.system, point.scoring.penalties}};
  }

  py::object family_;
  Index m_, p_;
  std::size_t threads_;
  Source source_;
  std::vector<Block> blocks_;  // of a list, whose arrays they borrow
  PredictionProblem posed_;
};

inline void bind_prediction_fit(py::module_& module) {
  py::class_<Shocks>(module, "Shocks", py::module_local())
      .def(py::init<std::vector<Index>, double>());
  py::class_<NodeNoise>(module, "NodeNoise", py::module_local())
      .def(py::init<Index, double, double>());
  py::class_<BoundPrediction>(module, "PredictionProblem", py::module_local())
      .def(py::init<py::object, Index, Index, NoiseModel, Unknowns, Vector,
                    BoundPrediction::Redundancies, KnownTuples, BoundPrediction::Source,
                    std::array<double, 4>, Index, int>())
      .def("evaluate", &BoundPrediction::evaluate)
      .def("scoring", &BoundPrediction::scoring)
      .def("descend", &BoundPrediction::descend)
      .def("innovations", &BoundPrediction::innovations)
      .def("disturbance", &BoundPrediction::disturbance);
}

}  // namespace symid::bindings
