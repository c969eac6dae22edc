// Modes on a summary.
#pragma once

#include "families.hpp"

namespace symid::bindings {

// The table's count of nonlinear unknowns and its five columns, the limits of the log rates, and
// the four last numbers of a FamilyProblem.
using PosedTuple = std::tuple<Index, Matrix, std::array<double, 2>, std::array<double, 4>>;

// A modal problem, and the arrays that it borrows.
struct BoundProblem {
  using Parts = std::vector<std::tuple<Array, Index, Vector, Vector>>;
  using Known = std::vector<std::tuple<Index, Index, double, double>>;

  BoundProblem(const Vector& nodes, double damping, const Parts& parts, Index m, Index p,
               bool initial_state, const Matrix& direct_basis, const Vector& tie,
               const Known& known)
      : arrays(parts), problem{build->algebra.bank(nodes, damping),
                               {},
                               m,
                               p,
                               initial_state,
                               {},
                               tie,
                               {},
                               leading_eigenvector} {
    const Index size = (m + 1) * nodes.size() + m + 1 + p;
    require(m > 0 && p > 0 && nodes.size() > 0 && !parts.empty(), "an empty problem");
    require(!tie.size() || (m == p && tie.size() == m), "tie");
    require(direct_basis.cols() == p * (m + 1), "basis");
    for (Index k = 0; k < direct_basis.rows(); ++k) {
      problem.direct_basis.push_back(direct_basis.row(k).reshaped<Eigen::RowMajor>(p, m + 1));
    }
    for (const auto& [output, input, value, weight] : known) {
      require(0 <= output && output < p && 0 <= input && input < m, "a known gain");
      problem.known.push_back({output, input, value, weight});
    }
    for (const auto& [gram, experiment, outputs, before] : arrays) {
      const Index seen = problem.parts.empty() ? 0 : problem.experiments();
      require(gram.size() == size * size && outputs.size() == p && before.size() == m, "a part");
      require(experiment == seen || (seen && experiment == seen - 1), "order of parts");
      problem.parts.push_back({{gram.data(), size, size}, experiment, outputs, before});
    }
  }

  Modes modes(const ModesTuple& parts) const {
    const auto& [log_rates, B, C, direct, x0] = parts;
    const Index n = log_rates.size(), m = problem.m, p = problem.p;
    require(has_shape(B, n, m) && has_shape(C, p, n) && has_shape(direct, p, m + 1) &&
                has_shape(x0, n, problem.experiments()),
            "modes");
    return {log_rates, B, C, direct, x0};
  }

  template <class Method>
  static auto solve(const PenaltyTuple& parts, Method method) {
    const Penalty penalty = std::apply([](auto... v) { return Penalty{v...}; }, parts);
    const Solution s = released(1, [&](Execution& run) { return method(penalty, run); });
    const Modes& x = s.modes;
    return std::make_tuple(ModesTuple{x.log_rates, x.B, x.C, x.direct, x.x0}, s.descent.history,
                           s.descent.converged);
  }

  template <class Method>
  std::invoke_result_t<Method, FamilyProblem, Execution&> on_family(py::handle object,
                                                                    const PosedTuple& parts,
                                                                    const Vector& x,
                                                                    Method method) const {
    const auto& [nonlinear, table, limits, weights] = parts;
    require(has_shape(table, 5, x.size()) && 0 <= nonlinear && nonlinear <= x.size() &&
                !problem.reciprocal(),
            "a table");
    PythonFamily in_python(object, problem.m, problem.p);
    std::optional<BoundNetwork> native;
    if (py::isinstance<BoundNetwork>(object)) native = object.cast<BoundNetwork>();
    require(!native || (native->m == problem.m && native->p == problem.p &&
                        native->network.size() == x.size()),
            "a network");
    const FamilyProblem posed{
        problem,
        native ? static_cast<Family&>(native->network) : in_python,
        {nonlinear, table.row(0), table.row(1), table.row(2), table.row(3), table.row(4)},
        {limits[0], limits[1]},
        weights[0],
        weights[1],
        weights[2],
        weights[3]};
    return released(1, [&](Execution& run) { return method(posed, run); });
  }

  Parts arrays;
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
      .def(py::init<Vector, double, BoundProblem::Parts, Index, Index, bool, Matrix, Vector,
                    BoundProblem::Known>())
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
             const Modes& own = s.modes;
             return std::make_tuple(s.x,
                                    ModesTuple{own.log_rates, own.B, own.C, own.direct, own.x0},
                                    s.descent.history, s.descent.converged);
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
