// Modes with tables.
#pragma once

#include "modal.hpp"

namespace symid::bindings {

using LayoutTuple = std::tuple<Index, Index, Index, Index, std::vector<Index>, std::vector<Index>>;

inline TableLayout layout_of(const LayoutTuple& parts, const Vector& x) {
  const auto layout = std::apply([](auto... each) { return TableLayout{each...}; }, parts);
  const auto& [n, p, m, features, picked, owners] = layout;
  require(n > 0 && p > 0 && m > 0 && features >= 2 * n * (m + 1) + p &&
              picked.size() == owners.size() && x.size() == layout.size(),
          "a layout");
  for (Index feature : picked) require(0 <= feature && feature < features, "a feature");
  return layout;
}

inline void bind_tables(py::module_& module) {
  module.def("table_coefficients", [](const LayoutTuple& parts, const Vector& x,
                                      const Vector& departures, Index output) {
    const TableLayout layout = layout_of(parts, x);
    require(departures.size() == layout.modes && 0 <= output && output < layout.outputs, "a state");
    const Coefficients J(layout, x, departures, output);
    return std::make_tuple(Indices(J.picked.size(), J.picked.data()), J.scales, J.dense);
  });
  module.def("fit_tables", [](const BoundProblem& summary, const LayoutTuple& parts,
                              const Unknowns& unknowns, double weight, const Matrix& precision,
                              const Vector& state_ridge, double rounding, const Vector& x,
                              const std::optional<StoppingTuple>& limits) {
    const Problem& problem = summary.problem;
    const TableProblem posed{problem,   layout_of(parts, x), unknowns, weight,
                             precision, state_ridge,         rounding};
    const Index n = posed.layout.modes, m = problem.m;
    require(posed.layout.channels == m && posed.layout.outputs <= problem.p &&
                posed.layout.features == (2 * n + 1) * (m + 1) + problem.p &&
                unknowns.size() == x.size() && unknowns.nonlinear == posed.layout.nonlinear() &&
                has_shape(precision, unknowns.linear(), unknowns.linear()) &&
                (!state_ridge.size() || state_ridge.size() == n),
            "tables");
    const auto until = limits ? std::optional(stopping(*limits)) : std::nullopt;
    TableSolution s = released(1, [&](Execution& run) {
      return build->algebra.fit_tables(posed, x, until ? &*until : nullptr, run);
    });
    return std::make_tuple(
        s.x, std::make_tuple(s.departures, s.squares, std::move(s.system), s.couplings),
        s.descent.history, s.descent.converged);
  });
}

}  // namespace symid::bindings
