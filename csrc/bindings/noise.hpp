// The Kalman filter.
#pragma once

#include "../noise/noise_models.hpp"
#include "arguments.hpp"

namespace symid::bindings {

struct StochasticArrays {
  Array rates, H, intensity, floor, initial;
};

template <class Visit>
void fields(StochasticArrays& x, Visit& visit) {
  visit("rates", x.rates)("H", x.H)("intensity", x.intensity)("floor", x.floor)("initial",
                                                                                x.initial);
}

template <class Visit>
void fields(StochasticSystem& x, Visit& visit) {
  visit("rates", x.rates)("H", x.H)("intensity", x.intensity)("floor", x.floor)("initial",
                                                                                x.initial);
}

template <class Visit>
void fields(Disturbance& x, Visit& visit) {
  visit("rates", x.rates)("H", x.H)("intensity", x.intensity)("floor", x.floor);
}

inline StochasticSystems stochastic(const StochasticArrays& parts, Index p) {
  const auto& [rates, H, intensity, floor, initial] = parts;
  const Index n = rates.size();
  require(n > 0 && H.size() == p * n && floor.size() == p && intensity.size() == n * n &&
              initial.size() == n * n,
          "disturbance");
  return {1, n, p, false, rates.data(), H.data(), intensity.data(), floor.data(), initial.data()};
}

inline Series series(const Array& values, const Flags& present, const Array& steps) {
  require(values.ndim() == 3 && values.size() > 0 && values.shape(0) == steps.size() &&
              present.size() == steps.size() * values.shape(1),
          "series");
  return {values.data(), present.data(), steps.data(), steps.size(), values.shape(2)};
}

inline void bind_filter(py::module_& module) {
  module.def("kalman_filter", [](const StochasticArrays& parts, const Array& values,
                                 const Flags& present, const Array& steps, bool keep_states) {
    const Series errors = series(values, present, steps);
    const Index p = values.shape(1), rows = errors.rows;
    const StochasticSystems system = stochastic(parts, p);
    Array innovations({rows, p, errors.columns}), variances({rows, p});
    Array states({keep_states ? rows : 0, system.states});
    const Filtered out{innovations.mutable_data(), variances.mutable_data(),
                       keep_states ? states.mutable_data() : nullptr};
    released(1, [&](Execution& run) { build->sweeps.kalman_filter(system, errors, out, run); });
    return named([&](auto& field) {
      field("innovations", innovations)("variances", variances)("states", states);
    });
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
