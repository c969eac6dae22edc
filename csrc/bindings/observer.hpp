// The Kalman filter, as an observer.
#pragma once

#include "../noise/noise_models.hpp"
#include "../observer/observer.hpp"
#include "arguments.hpp"

namespace symid::bindings {

template <class Visit>
void fields(StochasticSystem& x, Visit& visit) {
  visit("rates", x.rates)("H", x.H)("intensity", x.intensity)("floor", x.floor)("initial",
                                                                                x.initial);
}

template <class Visit>
void fields(Disturbance& x, Visit& visit) {
  visit("rates", x.rates)("H", x.H)("intensity", x.intensity)("floor", x.floor);
}

template <class Visit>
void fields(ObservedSystem& x, Visit& visit) {
  visit("rates", x.rates)("G", x.G)("H", x.H)("direct", x.direct)("intensity", x.intensity);
  visit("floor", x.floor)("holds", x.holds)("delays", x.delays)("dt", x.dt)("unlogged", x.unlogged);
}

template <class Visit>
void fields(Perturbations& x, Visit& visit) {
  visit("features", x.features)("centres", x.centres);
  visit("to_states", x.to_states)("to_readouts", x.to_readouts);
}

template <class Visit>
void fields(AlarmRule& x, Visit& visit) {
  visit("allowances", x.allowances)("limits", x.limits)("clip", x.clip)("gates", x.gates);
  visit("longest_spike", x.longest_spike)("lasting", x.lasting)("centre", x.centre);
  visit("leverage", x.leverage)("trends", x.trends)("drifts", x.drifts)("largest_bias",
                                                                        x.largest_bias);
}

template <class Visit>
void fields(ObserverState& x, Visit& visit) {
  visit("simulated", x.simulated)("errors", x.errors)("covariance", x.covariance);
  visit("present", x.present)("is_settled", x.is_settled);
  visit("steps", x.recent.steps)("inputs", x.recent.inputs);
  visit("information", x.information)("followed", x.followed);
  visit("slopes", x.slopes)("features", x.features)("sums", x.alarm.sums);
  visit("accepted", x.alarm.accepted)("withheld", x.alarm.withheld)("remaining", x.alarm.remaining);
}

template <class Visit>
void fields(Taps& x, Visit& visit) {
  visit("inputs", x.inputs)("lags", x.lags)("at_row", x.at_row)("on_modes", x.on_modes);
}

inline Observer observer_of(const ObservedSystem& system, const Perturbations& perturbations,
                            const AlarmRule& rule, const ObserverState& state) {
  const Index n = system.G.rows(), m = system.G.cols(), N = system.rates.size();
  const Index p = system.floor.size(), r = system.H.rows(), k = perturbations.features.size();
  const Index kinds = rule.allowances.size(), rows = state.recent.steps.size();
  const auto is = [](const auto& matrix, Index height, Index width = 1) {
    return matrix.rows() == height && matrix.cols() == width;
  };
  const auto lies_in = [](const auto& values, double low, double high) {
    return std::all_of(values.begin(), values.end(),
                       [&](double x) { return low <= x && x < high; });
  };
  require(0 < p && p <= r && n <= N && 0 < N && is(system.H, r, N) && is(system.direct, r, m + 1) &&
              is(system.intensity, N, N) && is(system.holds, m) && is(system.delays, m) &&
              is(system.unlogged, n) && lies_in(system.holds, kForward, kLinear + 1) &&
              lies_in(system.delays, 0, INFINITY) && system.dt > 0,
          "system");
  require(is(perturbations.centres, k) && is(perturbations.to_states, N, k) &&
              is(perturbations.to_readouts, r, k) && lies_in(perturbations.features, 0, n + m + 1),
          "perturbations");
  require(is(rule.limits, p, kinds) && is(rule.gates, p) && is(state.alarm.sums, p, 2 * kinds) &&
              is(state.alarm.accepted, p) && is(state.alarm.withheld, p),
          "alarm");
  require(!(rule.largest_bias > 0) ||
              (is(rule.centre, n + m + 1) && is(rule.drifts, p) && is(rule.trends, p, n + m + 1) &&
               is(rule.leverage, n + m + 1, n + m + 1)),
          "biases");
  require(is(state.simulated, n) && is(state.errors, N) && is(state.covariance, N, N) &&
              is(state.present, p) && lies_in(state.present, 0, 2) && rows > 0 &&
              is(state.recent.inputs, rows, m) && lies_in(state.recent.steps, 0, INFINITY) &&
              is(state.slopes, N, k) && is(state.features, k) &&
              is(state.information, k + 1, k + 1),
          "state");
  return {system, perturbations, rule, state};
}

// Copies a float, or so many in a list, a tuple or a plain vector. Returns whether it could.
inline bool copied_row(py::handle given, Index count, double* into) {
  static const py::handle plain =
      py::object(py::module_::import("numpy").attr("ndarray")).release();
  const auto copied_float = [](PyObject* value, double& number) {
    return PyFloat_Check(value) && (number = PyFloat_AS_DOUBLE(value), true);
  };
  PyObject* object = given.ptr();
  if (PyList_CheckExact(object) || PyTuple_CheckExact(object)) {
    bool is_copied = PySequence_Fast_GET_SIZE(object) == count;
    for (Index c = 0; c < count && is_copied; ++c) {
      is_copied = copied_float(PySequence_Fast_GET_ITEM(object, c), into[c]);
    }
    return is_copied;
  }
  if (!py::type::handle_of(given).is(plain)) {
    return count ? count == 1 && copied_float(object, *into) : given.is_none();
  }
  const auto array = py::reinterpret_borrow<py::array>(given);
  if (!py::isinstance<py::array_t<double>>(given) || array.ndim() != 1 || array.size() != count) {
    return false;
  }
  const char* data = static_cast<const char*>(array.data());
  for (Index c = 0; c < count; ++c)
    std::memcpy(into + c, data + c * array.strides(0), sizeof *into);
  return true;
}

// Returns the reading of one row, or None if u and y are not plain, finite numbers. Python then
// converts them, or says what is wrong.
inline py::object stepped_once(Observer& observer, double step, bool is_logged, py::handle u,
                               py::handle y) {
  require(0 <= step && step < INFINITY, "a step");
  Vector values(observer.m + observer.p);
  double *inputs = values.data(), *outputs = inputs + observer.m;
  if (!copied_row(u, observer.m, inputs) || !copied_row(y, observer.p, outputs) ||
      values.array().isInf().any() || values.head(observer.m).hasNaN()) {
    return py::none();
  }
  Array reading(observer.width());
  const FlushSubnormals flush;
  observer.step({step, is_logged, inputs, outputs, nullptr}, reading.mutable_data(), nullptr);
  return reading;
}

struct ObservedRows {
  Array steps, u, y;
  std::optional<Array> simulated;
  double longest_step;  // over which the inputs count as logged
};

template <class Visit>
void fields(ObservedRows& x, Visit& visit) {
  visit("steps", x.steps)("u", x.u)("y", x.y)("simulated", x.simulated);
  visit("longest_step", x.longest_step);
}

// Runs a copy of the observer, so that neither another thread nor Ctrl-C finds one half way. It
// follows the perturbations over the last `followed` rows, and `keeps` their slopes and z.
inline py::object ran(const Observer& given, const ObservedRows& rows, Index followed, bool keeps) {
  Observer observer = given;
  const Index count = rows.steps.size(), m = observer.m, p = observer.p, r = observer.r;
  const double *steps = rows.steps.data(), *u = rows.u.data(), *y = rows.y.data();
  const double* simulated = rows.simulated ? rows.simulated->data() : nullptr;
  require(rows.u.size() == count * m && rows.y.size() == count * p && followed >= 0 &&
              (!simulated || rows.simulated->size() == count * r) &&
              std::all_of(steps, steps + count, [](double h) { return 0 <= h && h < INFINITY; }),
          "rows");
  const Index first = std::max<Index>(count - followed, 0);
  Array readings({count, observer.width()}), errors({keeps * count, observer.N});
  Array slopes({keeps * (count - first), r, observer.k});
  double *reading = readings.mutable_data(), *z = errors.mutable_data();
  double* of_rows = slopes.mutable_data();
  released(1, [&](Execution& execution) {
    const FlushSubnormals flush;
    observer.follow_perturbations(first == 0);
    for (Index t = 0; t < count; ++t, reading += observer.width()) {
      if (t % 256 == 0) execution.check();
      if (t == first) observer.follow_perturbations(true);
      const Observer::Row row{steps[t], steps[t] <= rows.longest_step, u + t * m, y + t * p,
                              simulated ? simulated + t * r : nullptr};
      const bool has_slopes = keeps && t >= first;
      observer.step(row, reading, has_slopes ? of_rows + (t - first) * r * observer.k : nullptr);
      if (keeps) std::copy_n(observer.errors().data(), observer.N, z + t * observer.N);
    }
    observer.follow_perturbations(true);
  });
  return named([&](auto& field) {
    field("observer", observer)("readings", readings)("errors", errors)("slopes", slopes);
  });
}

inline void bind_observer(py::module_& module) {
  py::class_<Observer>(module, "Observer", py::module_local())
      .def(py::init(&observer_of))
      .def("step", &stepped_once)
      .def("run", &ran)
      .def("state", &Observer::state)
      .def("taps", [](const Observer& observer) { return observer.taps(); });
  // Returns the highest that each cumulative sum gets on some innovations, if it has no limit.
  module.def("highest_sums", [](const AlarmRule& rule, const RowMajorMatrix& innovations) {
    const Index p = innovations.cols(), kinds = rule.allowances.size();
    require(has_shape(rule.limits, p, kinds), "limits");
    AlarmState state{RowMajorMatrix::Zero(p, 2 * kinds), {}, {}, 0};
    RowMajorMatrix highest = state.sums;
    for (Index t = 0; t < innovations.rows(); ++t) {
      for (Index o = 0; o < p; ++o) {
        if (!std::isnan(innovations(t, o))) accumulate(rule, state, o, innovations(t, o), 0);
      }
      highest = highest.cwiseMax(state.sums);
    }
    return highest;
  });
  // Adds a model's modes, from a start that nothing is known of, with outputs of these `sizes`.
  module.def("with_modes", [](const Disturbance& noise, const Vector& rates, const Matrix& H,
                              double span, const Vector& sizes) {
    const Index n = rates.size(), drifts = noise.rates.size(), p = sizes.size();
    require(has_shape(H, p, n) && has_shape(noise.H, p, drifts) &&
                has_shape(noise.intensity, n + drifts, n + drifts) && noise.floor.size() == p,
            "disturbance");
    const Matrix departures = unknown_states(sizes.cwiseInverse().asDiagonal() * H);
    return with_modes(noise, rates, H, span, departures);
  });
}

}  // namespace symid::bindings
