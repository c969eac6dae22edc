// Modes with tables.
#pragma once

#include "modal.hpp"

namespace symid::bindings {

template <class Visit>
void fields(TableLayout& x, Visit& visit) {
  visit("modes", x.modes)("outputs", x.outputs)("channels", x.channels)("features", x.features)(
      "picked", x.picked)("owners", x.owners)("initial_state", x.initial_state)("own_offsets",
                                                                                x.own_offsets);
}

template <class Visit>
void fields(TableProblem& x, Visit& visit) {
  visit("layout", x.layout)("departures", x.departures)("rounding", x.rounding);
}

inline void check(const TableLayout& layout) {
  require(layout.modes >= 0 && layout.outputs > 0 && layout.channels > 0 &&
              layout.features > layout.constant() + layout.outputs &&
              layout.picked.size() == layout.owners.size(),
          "a layout");
  for (Index feature : layout.picked)
    require(0 <= feature && feature < layout.features, "a feature");
}

// It lives no longer than its summary.
class BoundTableError : public BoundCriterion {
 public:
  BoundTableError(const BoundProblem& summary, TableProblem posed) : posed_(std::move(posed)) {
    const TableLayout& layout = posed_.layout;
    const ModalProblem& problem = *(posed_.summary = &summary.problem);
    check(layout);
    require(layout.channels == problem.m && layout.outputs <= problem.p &&
                layout.features == layout.constant() + 1 + problem.p &&
                posed_.departures.size() == layout.modes,
            "tables");
    size = layout.size(), nonlinear = layout.nonlinear();
  }

  std::unique_ptr<Criterion> make() const override { return build->algebra.table_error(posed_); }

 private:
  TableProblem posed_;
};

inline void bind_tables(py::module_& module) {
  module.def("table_coefficients",
             [](const TableLayout& layout, const Vector& x, const Vector& own, Index output) {
               check(layout);
               require(x.size() == layout.size() && own.size() == layout.own() && 0 <= output &&
                           output < layout.outputs,
                       "a point");
               Coefficients J(layout, x, own, output);
               return named([&](auto& field) {
                 field("picked", J.picked)("scales", J.scales)("dense", J.dense);
               });
             });
  py::class_<BoundTableError, BoundCriterion>(module, "TableError", py::module_local())
      .def(py::init<const BoundProblem&, TableProblem>(), py::keep_alive<1, 2>());
}

}  // namespace symid::bindings
