// Modes on a summary, and the simulation error of any family there.
#pragma once

#include "../modal/interpolation.hpp"
#include "families.hpp"
#include "inference.hpp"
#include "residuals.hpp"

namespace symid::bindings {

// See `Part`.
struct PartArrays {
  Array gram;
  Index experiment;
  Vector outputs;
};

// See `ModalProblem`.
struct ModalArrays {
  Vector nodes;  // the rates of the summary's filters
  double damping;
  std::vector<PartArrays> parts;
  Matrix before;  // experiments x m
  bool initial_state, own_offsets;
  Matrix direct_basis;  // a row for each, in C's order
  Vector tie;
  std::vector<KnownGain> known;
};

template <class Visit>
void fields(PartArrays& x, Visit& visit) {
  visit("gram", x.gram)("experiment", x.experiment)("outputs", x.outputs);
}

template <class Visit>
void fields(ModalArrays& x, Visit& visit) {
  visit("nodes", x.nodes)("damping", x.damping)("parts", x.parts)("before", x.before)(
      "initial_state", x.initial_state)("own_offsets", x.own_offsets)(
      "direct_basis", x.direct_basis)("tie", x.tie)("known", x.known);
}

template <class Visit>
void fields(ModalPriors& x, Visit& visit) {
  visit("ridge", x.ridge)("state_ridge", x.state_ridge)("rate_weight", x.rate_weight)(
      "slow", x.slow)("fast", x.fast)("slowest", x.slowest)("fastest", x.fastest);
}

template <class Visit>
void fields(Growth& x, Visit& visit) {
  visit("grid", x.grid)("tries", x.tries)("briefly", x.briefly);
}

template <class Visit>
void fields(Solution& x, Visit& visit) {
  visit("modes", x.modes)("descent", x.descent);
}

template <class Visit>
void fields(ModalEquations& x, Visit& visit) {
  visit("system", x.system)("couplings", x.couplings);
}

template <class Visit>
void fields(RateLimits& x, Visit& visit) {
  visit("slowest", x.slowest)("fastest", x.fastest);
}

template <class Visit>
void fields(FamilyProblem& x, Visit& visit) {
  visit("order", x.order)("nonlinear", x.nonlinear)("limits", x.limits)(
      "state_weight", x.state_weight)("rounding", x.rounding)("duration", x.duration);
}

// A modal problem, and the arrays that it borrows. Python's x0 is the whole initial state, where
// the kernel's is its departure from equilibrium.
struct BoundProblem {
  explicit BoundProblem(ModalArrays given) : arrays(std::move(given)) {
    const auto& [nodes, damping, parts, before, initial_state, own_offsets, basis, tie, known] =
        arrays;
    require(before.cols() > 0 && nodes.size() > 0 && !parts.empty(), "an empty problem");
    const Index m = before.cols(), p = parts[0].outputs.size();
    const Index size = (m + 1) * nodes.size() + m + 1 + p;
    require(!tie.size() || (m == p && tie.size() == m), "tie");
    require(p > 0 && basis.cols() == p * (m + 1), "basis");
    check(known, m, p);
    problem = {build->algebra.bank(nodes, damping),
               {},
               m,
               p,
               initial_state,
               own_offsets,
               {},
               tie,
               known,
               leading_eigenvector,
               build->sweeps.thin_product};
    for (Index k = 0; k < basis.rows(); ++k) {
      problem.direct_basis.push_back(basis.row(k).reshaped<Eigen::RowMajor>(p, m + 1));
    }
    for (const auto& [gram, experiment, outputs] : parts) {
      const Index seen = problem.parts.empty() ? 0 : problem.experiments();
      require(gram.size() == size * size && outputs.size() == p, "a part");
      require(experiment == seen || (seen && experiment == seen - 1), "order of parts");
      require(experiment < before.rows(), "before");
      problem.parts.push_back(
          {{gram.data(), size, size}, experiment, outputs, before.row(experiment)});
    }
    require(before.rows() == problem.experiments(), "before");
  }

  Modes for_kernel(Modes modes) const {
    const auto& [log_rates, B, C, direct, x0, offsets] = modes;
    const Index n = log_rates.size(), m = problem.m, p = problem.p;
    require(has_shape(B, n, m) && has_shape(C, p, n) && has_shape(direct, p, m + 1) &&
                has_shape(x0, n, problem.experiments()) &&
                (!offsets.size() || has_shape(offsets, p, x0.cols())),
            "modes");
    modes.x0 -= B.lazyProduct(arrays.before.transpose());
    return modes;
  }

  Modes for_python(Modes modes) const {
    modes.x0 += modes.B.lazyProduct(arrays.before.transpose());
    return modes;
  }

  template <class Method>
  Solution solve(Method method) const {
    Solution found = released(1, method);
    return {for_python(std::move(found.modes)), std::move(found.descent)};
  }

  // The squares are of all rows: see `Sample`.
  Statistics statistics(const Sample& sample, const Modes& modes) const {
    const Modes departing = for_kernel(modes);
    sample.check(modes, sample.outputs());
    return released(1, [&](Execution& execution) {
      Statistics found = sample.statistics(modes, execution);
      if (!(found.squares.sum() >= sample.trusted)) {
        const Vector summed = build->algebra.squared_errors(problem, departing);
        found.squares =
            summed.binaryExpr(found.squares, [](double a, double b) { return std::fmax(a, b); });
      }
      found.squares = found.squares.cwiseMax(sample.rounding / problem.p);
      return found;
    });
  }

  ModalArrays arrays;
  ModalProblem problem;
};

// It lives no longer than its summary.
class BoundFamilyError : public BoundCriterion {
 public:
  BoundFamilyError(const BoundProblem& summary, py::object family, Index unknowns,
                   FamilyProblem posed)
      : summary_(summary),
        family_(std::move(family), {posed.order, summary.problem.m, summary.problem.p}, unknowns),
        posed_(posed) {
    size = unknowns, nonlinear = posed.nonlinear, posed_.summary = &summary.problem;
    require(0 <= nonlinear && nonlinear <= size && !summary.problem.reciprocal(), "a table");
  }

  std::unique_ptr<Criterion> make() const override {
    return build->algebra.family_error(posed_, family_.make());
  }

  Modes modes(const Vector& x, const Matrix& own) const {
    const ModalProblem& problem = summary_.problem;
    require(x.size() == size && has_shape(own, problem.own(posed_.order), problem.experiments()),
            "a point");
    return summary_.for_python(modes_of(family_.make()->at(x), posed_, own));
  }

 private:
  const BoundProblem& summary_;
  BoundFamily family_;
  FamilyProblem posed_;
};

inline void bind_modal_fit(py::module_& module) {
  module.def("chain", [](const Dynamics& at, const StackedDynamics& changes,
                         const RateLimits& limits, const std::vector<Matrix>& direct_basis) {
    const Index m = at.G.cols(), p = at.H.rows();
    const std::vector<Dynamics> each = unstacked(changes, m, p);
    require(changes.rates.shape(1) == at.rates.size(), "changes");
    for (const Matrix& entry : direct_basis) require(has_shape(entry, p, m + 1), "basis");
    return chain(checked(at, m, p), each, limits, direct_basis);
  });
  module.def("bank_weights", [](const Vector& nodes, double damping, const Vector& log_rates) {
    Matrix free, forced;
    Interpolation(nodes, damping).weights(log_rates, false, free, forced);
    return named([&](auto& field) { field("free", free)("forced", forced); });
  });
  py::class_<BoundProblem>(module, "ModalProblem", py::module_local())
      .def(py::init<ModalArrays>())
      .def("refine",
           [](const BoundProblem& self, const Vector& log_rates, const Matrix& C,
              const ModalPriors& priors, const Stopping& stopping, bool move_rates) {
             require(has_shape(C, self.problem.p, log_rates.size()), "C");
             return self.solve([&](Execution& run) {
               return build->algebra.refine(self.problem, priors, log_rates, C, stopping,
                                            move_rates, run);
             });
           })
      .def("grow",
           [](const BoundProblem& self, const Modes& given, const Growth& growth,
              const ModalPriors& priors, const Stopping& stopping) {
             const Modes modes = self.for_kernel(given);
             require(growth.grid.size() > 0 && growth.tries > 0, "grid");
             return self.solve([&](Execution& run) {
               return build->algebra.grow(self.problem, priors, modes, growth, stopping, run);
             });
           })
      .def("statistics", &BoundProblem::statistics)
      .def("squared_errors",
           [](const BoundProblem& self, const Modes& given) {
             const Modes modes = self.for_kernel(given);
             return released(
                 1, [&](Execution&) { return build->algebra.squared_errors(self.problem, modes); });
           })
      .def("correlations",
           [](const BoundProblem& self, const Modes& given) {
             const Modes modes = self.for_kernel(given);
             return released(
                 1, [&](Execution&) { return build->algebra.correlations(self.problem, modes); });
           })
      .def("modal_grams",
           [](const BoundProblem& self, const Vector& log_rates, bool derivatives) {
             return released(1, [&](Execution&) {
               return build->algebra.modal_grams(self.problem, log_rates, derivatives);
             });
           })
      .def("linearise", [](const BoundProblem& self, const Modes& given, bool given_errors) {
        const Modes modes = self.for_kernel(given);
        return released(1, [&](Execution&) {
          return build->algebra.linearise(self.problem, modes, given_errors);
        });
      });
  py::class_<BoundFamilyError, BoundCriterion>(module, "FamilyError", py::module_local())
      .def(py::init<const BoundProblem&, py::object, Index, FamilyProblem>(),
           py::keep_alive<1, 2>())
      .def("modes", &BoundFamilyError::modes);
}

}  // namespace symid::bindings
