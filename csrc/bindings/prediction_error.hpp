// The prediction error of any family with its disturbances.
#pragma once

#include "../noise/prediction_error.hpp"
#include "families.hpp"
#include "inference.hpp"
#include "observer.hpp"

namespace symid::bindings {

// See `Block`. Its y is rows by outputs, or the errors of several points on a third axis.
struct BlockArrays {
  InputArrays inputs;
  std::vector<Index> turns;
  Array y;
  Flags present;
  Array steps;
  Vector before;
  bool is_free;
};

template <class Visit>
void fields(BlockArrays& x, Visit& visit) {
  visit("inputs", x.inputs)("turns", x.turns)("y", x.y)("present", x.present)("steps", x.steps)(
      "before", x.before)("is_free", x.is_free);
}

template <class Visit>
void fields(FamilyShape& x, Visit& visit) {
  visit("n", x.n)("m", x.m)("p", x.p);
}

template <class Visit>
void fields(Redundancy& x, Visit& visit) {
  visit("first", x.first)("size", x.size)("logarithm", x.logarithm);
}

template <class Visit>
void fields(PredictionProblem& x, Visit& visit) {
  visit("noise", x.noise)("of_family", x.of_family)("nonlinear", x.nonlinear)("damping", x.damping)(
      "redundancies", x.redundancies)("known", x.known)("has_priors", x.has_priors)(
      "own_offsets", x.own_offsets)("span", x.span)("settled", x.settled)("secant_steps",
                                                                          x.secant_steps);
}

// A problem, its family and its blocks. Those are a list, or a function that yields them for the
// family's points (rows), and for which each pass takes the GIL back.
class BoundPredictionError : public BoundCriterion {
 public:
  using Source = std::variant<std::vector<BlockArrays>, py::function>;

  BoundPredictionError(py::object family, FamilyShape shape, PredictionProblem posed, Source source,
                       int threads)
      : family_(std::move(family), shape, posed.of_family + posed.damping.size() - posed.nonlinear),
        m_(shape.m),
        p_(shape.p),
        threads_(std::max(threads, 1)),
        source_(std::move(source)),
        posed_(std::move(posed)) {
    size = posed_.damping.size(), nonlinear = posed_.nonlinear;
    const Index of_noise = std::visit([&](auto& noise) { return noise.size(p_); }, posed_.noise);
    require(posed_.of_family >= 0 && posed_.of_family + of_noise == nonlinear && nonlinear <= size,
            "a table");
    for (const auto& [first, count, logarithm] : posed_.redundancies) {
      require(first >= 0 && count > 0 && count <= nonlinear - first && logarithm < nonlinear,
              "a redundancy");
    }
    check(posed_.known, m_, p_);
    if (const auto* listed = std::get_if<0>(&source_)) {
      for (const BlockArrays& arrays : *listed) blocks_.push_back(block(arrays, 1));
    }
  }

  std::unique_ptr<Criterion> make() const override {
    return std::make_unique<PredictionError>(made());
  }

  Matrix scoring(const Vector& x, bool only_gradient) const {
    check_points(x);
    return released(threads_,
                    [&](Execution& run) { return made().scoring(x, only_gradient, run).shared; });
  }

  std::vector<RowMajorMatrix> innovations(const Matrix& points, Index stride) const {
    check_points(points), require(0 < stride && stride < Index(1) << 48, "a stride");
    return released(threads_,
                    [&](Execution& run) { return made().innovations(points, stride, run); });
  }

  Disturbance disturbance(const Vector& x) const {
    check_points(x);
    return made().disturbance(x);
  }

 private:
  void check_points(const Matrix& points) const {
    require(points.rows() == size && points.cols() > 0, "a point");
  }

  PredictionError made() const {
    const auto blocks = [this](const auto&... arguments) { visit_blocks(arguments...); };
    return {posed_, family_.make(), blocks, build->sweeps};
  }

  Block block(const BlockArrays& arrays, Index points) const {
    const auto& [acting, turns, y, present, steps, before, is_free] = arrays;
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
      const auto loaded = py::list(first_few(all, threads_)).cast<std::vector<BlockArrays>>();
      if (loaded.empty()) return;
      std::vector<Block> blocks;
      for (const BlockArrays& arrays : loaded) blocks.push_back(block(arrays, points.cols()));
      const py::gil_scoped_release release;
      visit(blocks);
    }
  }

  BoundFamily family_;
  Index m_, p_;
  std::size_t threads_;
  Source source_;
  std::vector<Block> blocks_;  // of a list, whose arrays they borrow
  PredictionProblem posed_;
};

inline void bind_prediction_error(py::module_& module) {
  py::class_<Shocks>(module, "Shocks", py::module_local())
      .def(py::init<std::vector<Index>, double>());
  py::class_<NodeNoise>(module, "NodeNoise", py::module_local())
      .def(py::init<Index, double, double>());
  py::class_<BoundPredictionError, BoundCriterion>(module, "PredictionError", py::module_local())
      .def(
          py::init<py::object, FamilyShape, PredictionProblem, BoundPredictionError::Source, int>())
      .def("scoring", &BoundPredictionError::scoring)
      .def("innovations", &BoundPredictionError::innovations)
      .def("disturbance", &BoundPredictionError::disturbance);
}

}  // namespace symid::bindings
