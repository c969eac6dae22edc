// The Kalman filter.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

using StochasticTuple = std::tuple<Array, Array, Array, Array, Array>;

// One system, or several on a first axis.
inline StochasticSystems stochastic(const StochasticTuple& parts, Index p) {
  const auto& [rates, H, intensity, floor, initial] = parts;
  require(rates.ndim() > 0 && rates.size() > 0, "rates");
  const Index n = rates.shape(rates.ndim() - 1), count = rates.size() / n;
  require(H.size() == count * p * n && floor.size() == count * p &&
              intensity.size() == count * n * n && initial.size() == intensity.size(),
          "disturbance");
  return {count, n, p, rates.data(), H.data(), intensity.data(), floor.data(), initial.data()};
}

inline Series series(const Array& values, const Flags& present, const Array& steps) {
  require(values.ndim() == 3 && values.size() > 0 && values.shape(0) == steps.size() &&
              present.size() == steps.size() * values.shape(1),
          "series");
  return {values.data(), present.data(), steps.data(), steps.size(), values.shape(2)};
}

inline void bind_filter(py::module_& module) {
  module.def("kalman_filter", [](const StochasticTuple& parts, const Array& values,
                                 const Flags& present, const Array& steps, bool keep_states) {
    const Series errors = series(values, present, steps);
    const Index p = values.shape(1), rows = errors.rows;
    const StochasticSystems system = stochastic(parts, p);
    Array innovations({rows, p, errors.columns}), variances({rows, p});
    Array states({keep_states ? rows : 0, system.states});
    const Filtered out{innovations.mutable_data(), variances.mutable_data(),
                       keep_states ? states.mutable_data() : nullptr};
    released(1, [&](Execution& run) { build->sweeps.kalman_filter(system, errors, out, run); });
    return std::make_tuple(innovations, variances, states);
  });
  module.def("likelihood",
             [](const StochasticTuple& parts, const Array& G, const Array& direct, const Array& x0,
                const InputsTuple& acting, const Array& values, const Flags& present,
                const Array& steps, double settled, bool keep_errors) {
               const Inputs inputs = inputs_of(acting);
               const Series y = series(values, present, steps);
               const Index p = values.shape(1), m = inputs.u.count();
               const StochasticSystems systems = stochastic(parts, p);
               require(y.rows == inputs.u.rows && x0.ndim() == 2 &&
                           (y.columns == 1 || y.columns == x0.shape(0)),
                       "readings");
               const Drives drives{x0.shape(0), x0.shape(1), G.data(), direct.data(), x0.data()};
               require(drives.count >= systems.count && drives.modes <= systems.states &&
                           G.size() == x0.size() * m && direct.size() == drives.count * p * (m + 1),
                       "drives");
               Array errors({keep_errors ? y.rows : 0, p, drives.count});
               double* out = keep_errors ? errors.mutable_data() : nullptr;
               std::fill_n(out, errors.size(), NAN);
               Likelihood sums = released(1, [&](Execution& run) {
                 return build->sweeps.likelihood(systems, drives, inputs, y, settled, out, run);
               });
               return std::make_tuple(first_last(sums.errors), first_last(sums.variances),
                                      sums.log_variances, errors);
             });
}

}  // namespace symid::bindings
