// The Python face of the kernels: check shapes, release the GIL, call. Values are checked in
// Python.
#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "../builds/kernels.hpp"
#include "eigenbasis.hpp"

namespace py = pybind11;
using namespace symid;

namespace {

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Signal = std::tuple<Array, Vector, Vector>;  // values, shift, scale
using Indices = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using Flags = py::array_t<bool, py::array::c_style | py::array::forcecast>;
using CourseTuple = std::tuple<Array, Array, std::optional<Array>, std::optional<Indices>>;
using SystemTuple = std::tuple<Vector, Matrix, Matrix, Matrix, Vector>;
using ModesTuple = std::tuple<Vector, Matrix, Matrix, Matrix, Matrix>;
using PenaltyTuple = std::array<double, 7>;
using StoppingTuple = std::tuple<Index, double, double>;

Kernels chosen;  // see `use`
const Kernels* const build = &chosen;

void require(bool condition, const char* what) {
  if (!condition) throw py::value_error(std::string("inconsistent shapes: ") + what);
}

bool has_shape(const Matrix& matrix, Index rows, Index columns) {
  return matrix.rows() == rows && matrix.cols() == columns;
}

// Runs kernel(execution) without the GIL, taking it back briefly to look for Ctrl-C.
template <class Kernel>
auto released(int threads, Kernel kernel) {
  const py::gil_scoped_release release;
  Execution execution(threads, [] {
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals()) throw py::error_already_set();
  });
  return kernel(execution);
}

Channels channels(const Array& values) {
  require(values.ndim() == 2 && values.size() > 0, "a record needs rows and columns");
  return {values.data(), values.shape(0), values.shape(1)};
}

Channels channels(const Signal& signal) {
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
Course course(const CourseTuple& parts, const Channels& u) {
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

void check_system(Index n, const Matrix& B, const Matrix& C, Index m, Index p) {
  require(n > 0 && p > 0 && has_shape(B, n, m) && has_shape(C, p, n), "B and C");
}

ModalSystem modal_system(const SystemTuple& parts, Index m, Index p) {
  const auto& [poles, B, C, direct, x0] = parts;
  check_system(poles.size(), B, C, m, p);
  require(x0.size() == poles.size() && (!direct.size() || has_shape(direct, p, m + 1)), "x0, D");
  return {poles, B, C, direct.size() ? direct : Matrix(), x0};
}

void bind_simulation(py::module_& module) {
  module.def("simulate", [](const SystemTuple& parts, const Array& inputs,
                            const std::optional<CourseTuple>& pieces, int threads) {
    const Channels u = channels(inputs);
    const ModalSystem s = modal_system(parts, u.count(), std::get<2>(parts).rows());
    require(!pieces || s.direct.size(), "direct");
    const auto between = pieces ? std::optional(course(*pieces, u)) : std::nullopt;
    Array y_hat({u.rows, s.C.rows()});
    double* out = y_hat.mutable_data();
    released(threads, [&](Execution& run) {
      between ? build->sweeps.simulate_irregular(s, u, *between, out, run)
              : build->sweeps.simulate(s, u, out, run);
    });
    return y_hat;
  });
  module.def("squared_errors", [](const SystemTuple& parts, const Signal& u, const Signal& y,
                                  bool skip_first, int threads) {
    const auto data = record(u, y);
    const ModalSystem system = modal_system(parts, data.first.count(), data.second.count());
    const Errors errors = released(threads, [&](Execution& run) {
      return build->sweeps.squared_errors(system, data.first, {data.second, skip_first}, run);
    });
    return std::make_pair(errors.squares, errors.largest_square);
  });
}

void bind_gradients(py::module_& module) {
  module.def("modal_gradient", [](const SystemTuple& parts, const Signal& u, const Signal& y,
                                  bool skip_first, bool whitened, int threads) {
    const auto data = record(u, y);
    const ModalSystem system = modal_system(parts, data.first.count(), data.second.count());
    const Gradient G = released(threads, [&](Execution& run) {
      return build->sweeps.modal_gradient(system, data.first, {data.second, skip_first}, whitened,
                                          run);
    });
    return std::make_tuple(G.cost, G.A, G.B, G.C, G.direct, G.x0);
  });
  for (const bool by_recursion : {false, true}) {
    module.def(by_recursion ? "recursion_gradient" : "dense_gradient",
               [=](const Matrix& A, const Matrix& B, const Matrix& C, const Array& u,
                   const Array& y, int threads) {
                 const auto data = record(u, y);
                 require(A.rows() == A.cols(), "A");
                 check_system(A.rows(), B, C, data.first.count(), data.second.count());
                 const Gradient G = released(threads, [&](Execution& run) {
                   return by_recursion
                              ? build->algebra.recursion_gradient(A, B, C, data.first, data.second,
                                                                  run)
                              : dense_gradient(*build, A, B, C, data.first, data.second, run);
                 });
                 return std::make_tuple(G.cost, G.A, G.B, G.C);
               });
  }
  module.def("project_horizontal", [](const Matrix& gaps, const Matrix& B, const Matrix& C,
                                      const Matrix& a, const Matrix& b, const Matrix& c) {
    const Index n = gaps.rows();
    require(has_shape(gaps, n, n) && has_shape(a, n, n), "A and a");
    check_system(n, B, C, b.cols(), c.rows());
    check_system(n, b, c, B.cols(), C.rows());
    const Tangent eta = released(1, [&](Execution& run) {
      return build->algebra.project_horizontal(gaps, B, C, {a, b, c}, run);
    });
    return std::make_tuple(eta.a, eta.b, eta.c);
  });
}

void bind_summaries(py::module_& module) {
  const auto unpack = [](FeatureSums sums) {
    return std::make_tuple(std::move(sums.sums), RowMajorMatrix(sums.end.transpose()),
                           sums.complete, std::move(sums.jumps));
  };
  module.def("uniform_moments", [=](const Vector& exponents, const Signal& u, const Signal& y) {
    const auto data = record(u, y);
    require(std::is_sorted(exponents.begin(), exponents.end()), "rates must ascend");
    return unpack(released(1, [&](Execution& run) {
      return build->sweeps.uniform_moments(exponents, data.first, data.second, run);
    }));
  });
  module.def("accumulate_gram", [=](const Vector& rates, const Signal& u, const Signal& y,
                                    const CourseTuple& pieces, const std::optional<Flags>& wanted) {
    const auto data = record(u, y);
    require(!wanted || wanted->size() == data.first.rows, "wanted rows");
    require(rates.size() > 0 && std::is_sorted(rates.begin(), rates.end()), "rates must ascend");
    const bool* flags = wanted ? wanted->data() : nullptr;
    const Course between = course(pieces, data.first);
    return unpack(released(1, [&](Execution& run) {
      return build->sweeps.accumulate_gram(rates, data.first, data.second, between, flags, run);
    }));
  });
  module.def("complete_gram", [](const Vector& exponents, const Matrix& sums, const Matrix& end) {
    require(end.cols() == exponents.size() && end.rows() > 1 && sums.cols() > end.rows() &&
                sums.rows() == end.size() + sums.cols(),
            "moments");
    return released(1, [&](Execution&) {
      return build->sweeps.complete_gram(exponents, sums, end.transpose());
    });
  });
}

using StochasticTuple = std::tuple<Array, Array, Array, Array, Array>;

// One system, or several on a first axis.
StochasticSystems stochastic(const StochasticTuple& parts, Index p) {
  const auto& [rates, H, intensity, floor, initial] = parts;
  require(rates.ndim() > 0 && rates.size() > 0, "rates");
  const Index n = rates.shape(rates.ndim() - 1), count = rates.size() / n;
  require(H.size() == count * p * n && floor.size() == count * p &&
              intensity.size() == count * n * n && initial.size() == intensity.size(),
          "disturbance");
  return {count, n, p, rates.data(), H.data(), intensity.data(), floor.data(), initial.data()};
}

Series series(const Array& values, const Flags& present, const Array& steps) {
  require(values.ndim() == 3 && values.size() > 0 && values.shape(0) == steps.size() &&
              present.size() == steps.size() * values.shape(1),
          "series");
  return {values.data(), present.data(), steps.data(), steps.size(), values.shape(2)};
}

void bind_filter(py::module_& module) {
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
             [](const StochasticTuple& parts, const Array& B, const Array& direct, const Array& x0,
                const Array& inputs, const std::optional<CourseTuple>& pieces, const Array& values,
                const Flags& present, const Array& steps, bool keep_errors) {
               const Channels u = channels(inputs);
               const Series y = series(values, present, steps);
               const Index p = values.shape(1), m = u.count();
               const StochasticSystems systems = stochastic(parts, p);
               require(y.rows == u.rows && y.columns == 1 && x0.ndim() == 2, "readings");
               const Drives drives{x0.shape(0), x0.shape(1), B.data(), direct.data(), x0.data()};
               require(drives.count >= systems.count && drives.modes <= systems.states &&
                           B.size() == x0.size() * m && direct.size() == drives.count * p * (m + 1),
                       "drives");
               const auto between = pieces ? std::optional(course(*pieces, u)) : std::nullopt;
               Array errors({keep_errors ? y.rows : 0, p});
               double* out = keep_errors ? errors.mutable_data() : nullptr;
               std::fill_n(out, errors.size(), NAN);
               Likelihood sums = released(1, [&](Execution& run) {
                 return build->sweeps.likelihood(systems, drives, u, between ? &*between : nullptr,
                                                 y, out, run);
               });
               return std::make_tuple(std::move(sums.errors), std::move(sums.variances),
                                      sums.log_variances, errors);
             });
}

Stopping stopping(const StoppingTuple& parts) {
  return {std::get<0>(parts), std::get<1>(parts), std::get<2>(parts)};
}

// A Python object with the methods of a Landscape.
class BoundLandscape : public Landscape {
 public:
  explicit BoundLandscape(py::object object) : object_(std::move(object)) {}

  Quadratic quadratic() override {
    const auto [system, lowest, highest] =
        object_.attr("quadratic")().cast<std::tuple<Matrix, Vector, Vector>>();
    const Index n = lowest.size();
    require(has_shape(system, n, n + 1) && highest.size() == n, "a quadratic");
    return {system, lowest, highest};
  }
  double trial(const Vector& step) override { return object_.attr("trial")(step).cast<double>(); }
  void accept() override { object_.attr("accept")(); }

 private:
  py::object object_;
};

// These keep the GIL: the first calls back into Python, and the others take microseconds.
void bind_inference(py::module_& module) {
  module.def("minimise", [](const py::object& object, double cost, const StoppingTuple& limits) {
    BoundLandscape landscape(object);
    Execution execution;
    const Descent descent = build->algebra.minimise(landscape, cost, stopping(limits), execution);
    return std::make_pair(descent.history, descent.converged);
  });
  module.def("eliminate", [](const Matrix& system, Index kept) {
    require(system.cols() == system.rows() + 1 && 0 <= kept && kept <= system.rows(), "a system");
    return build->algebra.eliminate(system, kept, nullptr);
  });
  module.def("least_squares", [](const Matrix& system, const Vector& lowest) {
    require(has_shape(system, lowest.size(), lowest.size() + 1), "a system");
    return build->algebra.least_squares(system, lowest);
  });
}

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

  Parts arrays;
  Problem problem;
};

void bind_modal_fit(py::module_& module) {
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
           [](const BoundProblem& self, const Vector& log_rates) {
             return released(1, [&](Execution&) {
               return build->algebra.modal_grams(self.problem, log_rates);
             });
           })
      .def("best_states",
           [](const BoundProblem& self, const ModesTuple& parts, const Matrix& prior) {
             const Modes modes = self.modes(parts);
             const Index n = modes.log_rates.size();
             require(n > 0 && has_shape(prior, n, n), "modes");
             return released(1, [&](Execution&) {
               return build->algebra.best_states(self.problem, modes, prior);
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

}  // namespace

PYBIND11_MODULE(_core, module) {
  module.def("use", [](const py::capsule& sweeps, const py::capsule& algebra) {
    const auto table = [](const py::capsule& kernels) {
      const void* pointer = PyCapsule_GetPointer(kernels.ptr(), kCapsule);
      if (!pointer) throw py::error_already_set();
      return static_cast<const Kernels*>(pointer);
    };
    chosen = {table(sweeps)->sweeps, table(algebra)->algebra};
  });
  module.def("instruction_sets", [] {
    std::vector<std::string> usable{"baseline"};
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return usable;
    usable.push_back("avx2");
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
      usable.push_back("avx512");
    }
#endif
    return usable;
  });
  bind_simulation(module);
  bind_gradients(module);
  bind_summaries(module);
  bind_filter(module);
  bind_inference(module);
  bind_modal_fit(module);
}
