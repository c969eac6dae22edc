// Modes on a summary.
#pragma once

#include "../modal/settling.hpp"
#include "families.hpp"
#include "residuals.hpp"

namespace symid::bindings {

// The unknowns, the limits of the log rates, and the four last numbers of a FamilyProblem.
using PosedTuple = std::tuple<Unknowns, std::array<double, 2>, std::array<double, 4>>;
using RuleTuple = std::tuple<Vector, double, double, double, double, double, double, Index>;

// A modal problem, and the arrays that it borrows. Python's x0 is the whole initial state, where
// the kernel's is its departure from equilibrium.
struct BoundProblem {
  using Parts = std::vector<std::tuple<Array, Index, Vector>>;

  BoundProblem(const Vector& nodes, double damping, const Parts& parts, const Matrix& before,
               Index m, Index p, bool initial_state, const Matrix& direct_basis, const Vector& tie,
               const KnownTuples& known)
      : arrays(parts), before(before), problem{build->algebra.bank(nodes, damping),
                                               {},
                                               m,
                                               p,
                                               initial_state,
                                               {},
                                               tie,
                                               {},
                                               leading_eigenvector,
                                               build->sweeps.thin_product} {
    const Index size = (m + 1) * nodes.size() + m + 1 + p;
    require(m > 0 && p > 0 && nodes.size() > 0 && !parts.empty(), "an empty problem");
    require(!tie.size() || (m == p && tie.size() == m), "tie");
    require(direct_basis.cols() == p * (m + 1), "basis");
    for (Index k = 0; k < direct_basis.rows(); ++k) {
      problem.direct_basis.push_back(direct_basis.row(k).reshaped<Eigen::RowMajor>(p, m + 1));
    }
    problem.known = known_gains(known, m, p);
    for (const auto& [gram, experiment, outputs] : arrays) {
      const Index seen = problem.parts.empty() ? 0 : problem.experiments();
      require(gram.size() == size * size && outputs.size() == p, "a part");
      require(experiment == seen || (seen && experiment == seen - 1), "order of parts");
      require(experiment < before.rows() && before.cols() == m, "before");
      problem.parts.push_back(
          {{gram.data(), size, size}, experiment, outputs, before.row(experiment)});
    }
    require(before.rows() == problem.experiments(), "before");
  }

  Modes modes(const ModesTuple& parts) const {
    const auto& [log_rates, B, C, direct, x0] = parts;
    const Index n = log_rates.size(), m = problem.m, p = problem.p;
    require(has_shape(B, n, m) && has_shape(C, p, n) && has_shape(direct, p, m + 1) &&
                has_shape(x0, n, problem.experiments()),
            "modes");
    return {log_rates, B, C, direct, x0 - B.lazyProduct(before.transpose())};
  }

  ModesTuple as_tuple(const Modes& x) const {
    return {x.log_rates, x.B, x.C, x.direct, x.x0 + x.B.lazyProduct(before.transpose())};
  }

  template <class Method>
  std::tuple<ModesTuple, std::vector<double>, bool> solve(const PenaltyTuple& parts,
                                                          Method method) const {
    const Penalty penalty = std::apply([](auto... v) { return Penalty{v...}; }, parts);
    const Solution s = released(1, [&](Execution& run) { return method(penalty, run); });
    return {as_tuple(s.modes), s.descent.history, s.descent.converged};
  }

  // The squares are of all rows: see `Sample`.
  Statistics measured(const Sample& sample, const Modes& modes, Execution& execution) const {
    Statistics found = sample.statistics(as_tuple(modes), execution);
    if (!(found.squares.sum() >= sample.trusted)) {
      const Vector summed = build->algebra.squared_errors(problem, modes);
      found.squares =
          summed.binaryExpr(found.squares, [](double a, double b) { return std::fmax(a, b); });
    }
    found.squares = found.squares.cwiseMax(sample.rounding / problem.p);
    return found;
  }

  // The weights of the penalty are those for a weight of 1.
  auto settle(const Sample& sample, const ModesTuple& start, const std::vector<double>& history,
              const std::optional<std::array<Vector, 3>>& known, const PenaltyTuple& penalty,
              const StoppingTuple& limits, bool move_rates, const RuleTuple& parts) const {
    const auto rule = std::apply([](auto... each) { return SettlingRule{each...}; }, parts);
    const Modes first = modes(start);
    sample.check(start, sample.outputs());
    require(!history.empty() && rule.counts.size() == problem.p && rule.rounds > 0 &&
                std::get<0>(limits) >= 0,
            "a fit");
    require(!known || ((*known)[0].size() == problem.p && (*known)[1].size() == problem.p),
            "squares");
    Settled fit = released(1, [&](Execution& run) {
      const auto measure = [&](const Modes& at) { return measured(sample, at, run); };
      const auto refit = [&](const Modes& from, double weight, const Stopping& until) {
        Penalty priors = std::apply([](auto... v) { return Penalty{v...}; }, penalty);
        priors.ridge *= weight, priors.state_ridge *= weight, priors.rate_weight *= weight;
        return build->algebra.refine(problem, priors, from.log_rates, from.C, until, move_rates,
                                     run);
      };
      const Statistics statistics =
          known ? Statistics{(*known)[0], (*known)[1], (*known)[2]} : measure(first);
      return settled({{first, {history}}, statistics, 0, stopping(limits)}, rule, refit, measure);
    });
    const Descent& descent = fit.solution.descent;
    return std::make_tuple(
        std::make_tuple(as_tuple(fit.solution.modes), descent.history, descent.converged),
        bindings::as_tuple(std::move(fit.statistics)), fit.weight, fit.stopping.tolerance);
  }

  template <class Method>
  std::invoke_result_t<Method, FamilyProblem, Execution&> on_family(py::handle object,
                                                                    const PosedTuple& parts,
                                                                    const Vector& x,
                                                                    Method method) const {
    const auto& [unknowns, limits, weights] = parts;
    require(unknowns.size() == x.size() && !problem.reciprocal(), "a table");
    const auto family = family_of(object, problem.m, problem.p, x.size());
    const FamilyProblem posed{problem,    *family,    unknowns,   {limits[0], limits[1]},
                              weights[0], weights[1], weights[2], weights[3]};
    return released(1, [&](Execution& run) { return method(posed, run); });
  }

  Parts arrays;
  Matrix before;  // experiments x m
  Problem problem;
};

inline void bind_modal_fit(py::module_& module) {
  module.def("chain",
             [](const DynamicsTuple& parts, const StackedTuple& changes,
                const std::array<double, 2>& limits, const std::vector<Matrix>& direct_basis) {
               const Index m = std::get<1>(parts).cols(), p = std::get<2>(parts).rows();
               const Dynamics at = dynamics_of(parts, m, p);
               for (const Matrix& entry : direct_basis)
                 require(has_shape(entry, p, m + 1), "basis");
               return chain(at, unstacked(changes, at.rates.size(), m, p), {limits[0], limits[1]},
                            direct_basis);
             });
  py::class_<BoundProblem>(module, "Problem", py::module_local())
      .def(py::init<Vector, double, BoundProblem::Parts, Matrix, Index, Index, bool, Matrix, Vector,
                    KnownTuples>())
      .def("refine",
           [](const BoundProblem& self, const Vector& log_rates, const Matrix& C,
              const PenaltyTuple& penalty, const StoppingTuple& limits, bool move_rates) {
             require(log_rates.size() > 0 && has_shape(C, self.problem.p, log_rates.size()), "C");
             return self.solve(penalty, [&](const Penalty& priors, Execution& run) {
               return build->algebra.refine(self.problem, priors, log_rates, C, stopping(limits),
                                            move_rates, run);
             });
           })
      .def("grow",
           [](const BoundProblem& self, const ModesTuple& parts, const Vector& grid, Index tries,
              const StoppingTuple& briefly, const PenaltyTuple& penalty,
              const StoppingTuple& limits) {
             const Modes modes = self.modes(parts);
             require(grid.size() > 0 && tries > 0, "grid");
             return self.solve(penalty, [&](const Penalty& priors, Execution& run) {
               return build->algebra.grow(self.problem, priors, modes,
                                          {grid, tries, stopping(briefly)}, stopping(limits), run);
             });
           })
      .def("settle", &BoundProblem::settle)
      .def("statistics",
           [](const BoundProblem& self, const Sample& sample, const ModesTuple& parts) {
             const Modes modes = self.modes(parts);
             sample.check(parts, sample.outputs());
             return as_tuple(
                 released(1, [&](Execution& run) { return self.measured(sample, modes, run); }));
           })
      .def("squared_errors",
           [](const BoundProblem& self, const ModesTuple& parts) {
             const Modes modes = self.modes(parts);
             return released(
                 1, [&](Execution&) { return build->algebra.squared_errors(self.problem, modes); });
           })
      .def("correlations",
           [](const BoundProblem& self, const ModesTuple& parts) {
             const Modes modes = self.modes(parts);
             return released(
                 1, [&](Execution&) { return build->algebra.correlations(self.problem, modes); });
           })
      .def("modal_grams",
           [](const BoundProblem& self, const Vector& log_rates, bool derivatives) {
             return released(1, [&](Execution&) {
               return build->algebra.modal_grams(self.problem, log_rates, derivatives);
             });
           })
      .def("fit_family",
           [](const BoundProblem& self, py::handle family, const PosedTuple& parts, const Vector& x,
              const std::optional<StoppingTuple>& limits) {
             const auto until = limits ? std::optional(stopping(*limits)) : std::nullopt;
             const FamilySolution s =
                 self.on_family(family, parts, x, [&](const FamilyProblem& posed, Execution& run) {
                   return build->algebra.fit_family(posed, x, until ? &*until : nullptr, run);
                 });
             return std::make_tuple(s.x, self.as_tuple(s.modes), s.descent.history,
                                    s.descent.converged);
           })
      .def("family_equations",
           [](const BoundProblem& self, py::handle family, const PosedTuple& parts,
              const Vector& x) {
             return self.on_family(family, parts, x, [&](const FamilyProblem& posed, Execution&) {
               return build->algebra.family_equations(posed, x);
             });
           })
      .def("linearise", [](const BoundProblem& self, const ModesTuple& parts, bool given_errors,
                           const std::optional<Matrix>& state_prior) {
        const Modes modes = self.modes(parts);
        const Index n = modes.log_rates.size();
        const Matrix prior = state_prior.value_or(Matrix());
        require(n > 0 && (!state_prior || has_shape(prior, n, n)), "modes");
        return released(1, [&](Execution&) {
          Linearised equations = build->algebra.linearise(self.problem, modes, given_errors, prior);
          return std::make_pair(std::move(equations.system), std::move(equations.couplings));
        });
      });
}

}  // namespace symid::bindings
