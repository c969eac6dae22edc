// The solver, and criteria that are written in Python.
#pragma once

#include "../inference/student.hpp"
#include "arguments.hpp"

namespace symid::bindings {

// A criterion as Python holds it. It makes a fresh one for each call, for which it needs no GIL.
class BoundCriterion {
 public:
  virtual ~BoundCriterion() = default;
  virtual std::unique_ptr<Criterion> make() const = 0;

  Index size = 0, nonlinear = 0;  // of its unknowns
};

struct BoundTerm {
  py::object criterion;
  std::vector<Index> places;
};

template <class Visit>
void fields(BoundTerm& x, Visit& visit) {
  visit("criterion", x.criterion)("places", x.places);
}

template <class Visit>
void fields(Unknowns& x, Visit& visit) {
  visit("nonlinear", x.nonlinear)("lowest", x.lowest)("highest", x.highest);
}

template <class Visit>
void fields(Prior& x, Visit& visit) {
  visit("places", x.places)("A", x.A)("low", x.low)("high", x.high)("weight", x.weight);
}

template <class Visit>
void fields(Nuisances& x, Visit& visit) {
  visit("places", x.places)("tolerance", x.tolerance);
}

template <class Visit>
void fields(ReducedEquations& x, Visit& visit) {
  visit("system", x.system)("couplings", x.couplings)("precisions", x.precisions);
}

template <class Visit>
void fields(Descent& x, Visit& visit) {
  visit("history", x.history)("converged", x.converged);
}

// An object whose method `gram(x, count)` returns that of [J e] for at least the last `count`
// unknowns, and whose method `cost(x)` returns e'e. It takes the GIL back for each call.
class PythonCriterion : public Criterion {
 public:
  explicit PythonCriterion(py::handle object) : object_(object) {}

  // A Gram matrix loses twice the digits that J does, which iterative refinement wins back.
  CriterionTraits traits() const override { return {0, 0, false, 1e6}; }

  Linearisation linearise(const Vector& x, const Matrix&, Index count, bool, Execution&) override {
    const py::gil_scoped_acquire acquire;
    const auto gram = object_.attr("gram")(x, count).cast<Matrix>();
    const Index size = gram.rows() - 1;
    require(gram.cols() == size + 1 && count <= size && size <= x.size(), "a Gram matrix");
    return {gram.topRows(size), {}, gram(size, size)};
  }

  double cost(const Vector& x, const Matrix&, double) override {
    const py::gil_scoped_acquire acquire;
    return object_.attr("cost")(x).cast<double>();
  }

 private:
  py::handle object_;
};

struct BoundPythonCriterion : BoundCriterion {
  BoundPythonCriterion(py::object source, const Unknowns& unknowns) : object(std::move(source)) {
    size = unknowns.size(), nonlinear = unknowns.nonlinear;
  }

  std::unique_ptr<Criterion> make() const override {
    return std::make_unique<PythonCriterion>(object);
  }

  py::object object;
};

class BoundSolver {
 public:
  BoundSolver(Unknowns unknowns, std::vector<BoundTerm> terms, std::vector<Prior> priors,
              Nuisances nuisances, int threads)
      : unknowns_(std::move(unknowns)),
        terms_(std::move(terms)),
        priors_(std::move(priors)),
        nuisances_(std::move(nuisances)),
        threads_(std::max(threads, 1)) {
    const Index n = unknowns_.nonlinear;
    require(0 <= n && n <= unknowns_.size() && unknowns_.highest.size() == unknowns_.size() &&
                !terms_.empty(),
            "a table");
    for (const auto& [object, places] : terms_) {
      const auto* criterion = criteria_.emplace_back(&object.cast<const BoundCriterion&>());
      const auto first_linear = std::lower_bound(places.begin(), places.end(), n);
      require(
          Index(places.size()) == criterion->size &&
              std::is_partitioned(places.begin(), places.end(), [n](Index k) { return k < n; }) &&
              first_linear - places.begin() == criterion->nonlinear,
          "a term");
      check(places);
    }
    check(priors_), check(nuisances_.places);
  }

  Point evaluate(const Vector& x, const std::vector<Matrix>& own, bool is_near,
                 bool is_held) const {
    return run(x, [&](Solving& solver) { return solver.evaluate(x, own, is_near, is_held); });
  }

  std::pair<Point, Descent> minimise(const Vector& x, const std::vector<Matrix>& own, bool is_near,
                                     const Stopping& stopping) const {
    return run(x, [&](Solving& solver) {
      Point point = solver.evaluate(x, own, is_near, false);
      Descent descent = solver.descend(point, stopping);
      return std::pair(std::move(point), std::move(descent));
    });
  }

  std::pair<Point, Descent> descend(Point point, const Stopping& stopping) const {
    check(point);
    Descent descent =
        run(point.x, [&](Solving& solver) { return solver.descend(point, stopping); });
    return {std::move(point), std::move(descent)};
  }

  // The point keeps the sums, for the next call.
  ReducedEquations equations(Point& point, const std::vector<Prior>& priors,
                             bool for_posterior) const {
    check(point), check(priors);
    Point copy = point;  // since another thread may hold it too
    const auto found = run(
        point.x, [&](Solving& solver) { return solver.equations(copy, priors, for_posterior); });
    point = std::move(copy);
    return found;
  }

 private:
  void check(const std::vector<Index>& places) const {
    for (Index place : places) require(0 <= place && place < unknowns_.size(), "a place");
  }

  void check(const std::vector<Prior>& priors) const {
    for (const auto& [places, A, low, high, weight] : priors) {
      require(Index(places.size()) == A.cols() && low.size() == A.cols() && high.size() == A.cols(),
              "a prior");
      check(places);
      for (std::size_t k = 0; k < places.size(); ++k)  // one linear solve must reach the optimum
        require(places[k] < unknowns_.nonlinear || low[k] == high[k],
                "a prior on a linear unknown");
    }
  }

  void check(const Point& point) const {
    require(point.own.size() == terms_.size(), "a point");
    for (std::size_t t = 0; t < terms_.size(); ++t) {
      const CriterionTraits traits = criteria_[t]->make()->traits();
      require(has_shape(point.own[t], traits.own, traits.experiments), "a point");
    }
  }

  template <class Method>
  std::invoke_result_t<Method, Solving&> run(const Vector& x, Method method) const {
    require(x.size() == unknowns_.size(), "a point");
    return released(threads_, [&](Execution& execution) {
      Problem problem{unknowns_, priors_, nuisances_, {}};
      for (std::size_t t = 0; t < terms_.size(); ++t)
        problem.terms.push_back({criteria_[t]->make(), terms_[t].places});
      return method(*build->algebra.solver(problem, execution));
    });
  }

  Unknowns unknowns_;
  std::vector<BoundTerm> terms_;
  std::vector<const BoundCriterion*> criteria_;  // which the terms keep alive
  std::vector<Prior> priors_;
  Nuisances nuisances_;
  int threads_;
};

inline Index readings(const Point& point) {
  Index count = 0;
  for (const Linearisation& sums : point.sums) count += sums.readings;
  return count;
}

inline void bind_inference(py::module_& module) {
  py::class_<BoundCriterion>(module, "Criterion", py::module_local());
  py::class_<BoundPythonCriterion, BoundCriterion>(module, "PythonCriterion", py::module_local())
      .def(py::init<py::object, Unknowns>());
  py::class_<Point>(module, "Point", py::module_local())
      .def_property_readonly("x", [](const Point& self) { return self.x; })
      .def_property_readonly("own", [](const Point& self) { return self.own; })
      .def_readonly("cost", &Point::cost)
      .def_property_readonly("readings", &readings)
      .def_property_readonly("output_squares",
                             [](const Point& self) { return self.sums[0].output_squares; });
  py::class_<BoundSolver>(module, "Solver", py::module_local())
      .def(py::init<Unknowns, std::vector<BoundTerm>, std::vector<Prior>, Nuisances, int>())
      .def("evaluate", &BoundSolver::evaluate)
      .def("minimise", &BoundSolver::minimise)
      .def("descend", &BoundSolver::descend)
      .def("equations", &BoundSolver::equations);
  module.def("weighted_pivots", [](const Matrix& X, const Matrix& weights) {
    require(X.size() > 0 && weights.size() > 0 && weights.cols() == X.rows(), "weights");
    return build->sweeps.weighted_pivots(X, weights);
  });
  module.def("student_quantile", &student_quantile);
  module.def("least_squares", [](const Matrix& system, const Vector& lowest) {
    require(has_shape(system, lowest.size(), lowest.size() + 1), "a system");
    return build->algebra.least_squares(system, lowest);
  });
}

}  // namespace symid::bindings
