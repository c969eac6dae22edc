// From Python's arrays to the kernels' views, with their shapes checked.
#pragma once

#include <optional>
#include <variant>

#include "../simulation/inputs.hpp"
#include "fields.hpp"
#include "once.hpp"

namespace symid::bindings {

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Indices = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using Flags = py::array_t<bool, py::array::c_style | py::array::forcecast>;

// These own the arrays that the kernels' views borrow. See symid_fast/_base/native.py for the first
// two, and symid_fast/_data/timing.py for the others.
struct Signal {
  Array values;
  Vector shift, scale;
};

struct CourseArrays {
  Array steps, first;
  std::optional<Array> last;
  std::optional<Indices> ends;
};

struct Sampled {
  Array u;
  double dt;
  Vector leads, is_ramp;
};

struct Traced {
  Array u;
  CourseArrays course;
};

using InputArrays = std::variant<Sampled, Traced>;

template <class Visit>
void fields(Signal& x, Visit& visit) {
  visit("values", x.values)("shift", x.shift)("scale", x.scale);
}

template <class Visit>
void fields(CourseArrays& x, Visit& visit) {
  visit("steps", x.steps)("first", x.first)("last", x.last)("ends", x.ends);
}

template <class Visit>
void fields(Sampled& x, Visit& visit) {
  visit("u", x.u)("dt", x.dt)("leads", x.leads)("is_ramp", x.is_ramp);
}

template <class Visit>
void fields(Traced& x, Visit& visit) {
  visit("u", x.u)("course", x.course);
}

template <class Visit>
void fields(ModalSystem& x, Visit& visit) {
  visit("poles", x.poles)("B", x.B)("C", x.C)("direct", x.direct)("x0", x.x0);
}

template <class Visit>
void fields(Stopping& x, Visit& visit) {
  visit("iterations", x.iterations)("tolerance", x.tolerance)("negligible", x.negligible);
}

inline Kernels chosen;  // see `use`
inline const Kernels* const build = &chosen;

inline void require(bool condition, const char* what) {
  if (!condition) throw py::value_error(std::string("inconsistent shapes: ") + what);
}

inline bool has_shape(const Matrix& matrix, Index rows, Index columns) {
  return matrix.rows() == rows && matrix.cols() == columns;
}

// Runs kernel(execution) without the GIL, taking it back briefly to look for Ctrl-C, and to
// let Python show that the work goes on.
template <class Kernel>
auto released(int threads, Kernel kernel) {
  const py::gil_scoped_release release;
  Execution execution(threads, [] {
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals()) throw py::error_already_set();
    py::module_::import("symid_fast._base.progress").attr("beat")();
  });
  return kernel(execution);
}

inline Channels channels(const Array& values) {
  require(values.ndim() == 2 && values.size() > 0, "a record needs rows and columns");
  return {values.data(), values.shape(0), values.shape(1)};
}

inline Channels channels(const Signal& signal) {
  const auto& [values, shift, scale] = signal;
  Channels view = channels(values);
  require(shift.size() == view.count() && scale.size() == view.count(), "shift and scale");
  view.shift = shift, view.scale = scale;
  return view;
}

template <class Source>
std::pair<Channels, Channels> record(const Source& u, const Source& y) {
  auto pair = std::make_pair(channels(u), channels(y));
  require(pair.first.rows == pair.second.rows, "u and y");
  return pair;
}

// Returns a view whose inputs are shifted and scaled as u is.
inline Course course(const CourseArrays& parts, const Channels& u) {
  const auto& [steps, first, last, ends] = parts;
  Course result{steps.data(), u, u, ends ? ends->data() : nullptr};
  const Array& other = last ? *last : first;
  require(first.size() == steps.size() * u.count() && other.size() == first.size(), "pieces");
  result.first.data = first.data(), result.last.data = other.data();
  require(ends ? ends->size() == u.rows : steps.size() == u.rows, "ends");
  require(!ends || (result.ends[0] >= 0 && std::is_sorted(result.ends, result.ends + u.rows) &&
                    result.ends[u.rows - 1] == steps.size()),
          "order of ends");
  return result;
}

inline void check_system(Index n, const Matrix& B, const Matrix& C, Index m, Index p) {
  require(p > 0 && has_shape(B, n, m) && has_shape(C, p, n), "B and C");
}

inline ModalSystem modal_system(const ModalSystem& parts, Index m, Index p) {
  const auto& [poles, B, C, direct, x0] = parts;
  check_system(poles.size(), B, C, m, p);
  require(x0.size() == poles.size() && (!direct.size() || has_shape(direct, p, m + 1)), "x0, D");
  return {poles, B, C, direct.size() ? direct : Matrix(), x0};
}

inline Inputs inputs_of(const InputArrays& arrays) {
  if (const auto* traced = std::get_if<Traced>(&arrays)) {
    const Channels u = channels(traced->u);
    return {u, {}, course(traced->course, u)};
  }
  const auto& [values, dt, leads, is_ramp] = std::get<Sampled>(arrays);
  const Channels u = channels(values);
  require(leads.size() == u.count() && is_ramp.size() == u.count(), "a grid");
  return {u, Grid{dt, leads, is_ramp}, {}};
}

// Simulates a continuous system, whose `poles` are its rates.
inline void respond(const ModalSystem& continuous, const Inputs& inputs, double* y_hat,
                    Execution& run) {
  const auto& [u, grid, between] = inputs;
  grid ? build->sweeps.simulate(grid->sampled(continuous, u.data), u, y_hat, run)
       : build->sweeps.simulate_irregular(continuous, u, *between, y_hat, run);
}

}  // namespace symid::bindings
