// From Python's arrays and tuples to the kernels' views, with their shapes checked.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>
#include <variant>

#include "../simulation/inputs.hpp"
#include "once.hpp"

namespace symid::bindings {

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Signal = std::tuple<Array, Vector, Vector>;  // values, shift, scale
using Indices = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using Flags = py::array_t<bool, py::array::c_style | py::array::forcecast>;
using CourseTuple = std::tuple<Array, Array, std::optional<Array>, std::optional<Indices>>;
using SystemTuple = std::tuple<Vector, Matrix, Matrix, Matrix, Vector>;
using ModesTuple = std::tuple<Vector, Matrix, Matrix, Matrix, Matrix>;
using PenaltyTuple = std::array<double, 7>;
using StoppingTuple = std::tuple<Index, double, double>;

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

// Its inputs are shifted and scaled as u is.
inline Course course(const CourseTuple& parts, const Channels& u) {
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
  require(n > 0 && p > 0 && has_shape(B, n, m) && has_shape(C, p, n), "B and C");
}

inline ModalSystem modal_system(const SystemTuple& parts, Index m, Index p) {
  const auto& [poles, B, C, direct, x0] = parts;
  check_system(poles.size(), B, C, m, p);
  require(x0.size() == poles.size() && (!direct.size() || has_shape(direct, p, m + 1)), "x0, D");
  return {poles, B, C, direct.size() ? direct : Matrix(), x0};
}

// The `Sampled` and the `Traced` of symid_fast/_data/timing.py.
using SampledTuple = std::tuple<Array, py::object, double, Vector, Vector>;
using InputsTuple = std::variant<SampledTuple, std::tuple<Array, CourseTuple, py::object>>;

inline Inputs inputs_of(const InputsTuple& parts) {
  if (const auto* traced = std::get_if<1>(&parts)) {
    const Channels u = channels(std::get<0>(*traced));
    return {u, {}, course(std::get<1>(*traced), u)};
  }
  const auto& [values, following, dt, leads, is_ramp] = std::get<0>(parts);
  const Channels u = channels(values);
  require(leads.size() == u.count() && is_ramp.size() == u.count(), "a grid");
  return {u, Grid{dt, leads, is_ramp}, {}};
}

// The system's `poles` are its rates.
inline void respond(const ModalSystem& continuous, const Inputs& inputs, double* y_hat,
                    Execution& run) {
  const auto& [u, grid, between] = inputs;
  grid ? build->sweeps.simulate(grid->sampled(continuous, u.data), u, y_hat, run)
       : build->sweeps.simulate_irregular(continuous, u, *between, y_hat, run);
}

inline Stopping stopping(const StoppingTuple& parts) {
  return {std::get<0>(parts), std::get<1>(parts), std::get<2>(parts)};
}

}  // namespace symid::bindings
