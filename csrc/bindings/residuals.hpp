// Residuals, their statistics and their spikes.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

inline auto as_tuple(Statistics found) {
  return std::make_tuple(std::move(found.squares), std::move(found.times), std::move(found.jumps));
}

// The rows on which residuals are studied, and the arrays that they borrow.
class Sample {
 public:
  using Parts = std::vector<std::tuple<InputsTuple, Array, Index>>;  // with y and its experiment

  Sample(Parts parts, bool has_levels, double trusted, double rounding)
      : trusted(trusted), rounding(rounding), arrays_(std::move(parts)), has_levels_(has_levels) {
    require(!arrays_.empty(), "an empty sample");
    for (const auto& [acting, y, experiment] : arrays_) {
      runs_.push_back({inputs_of(acting), channels(y), experiment});
      const Run &run = runs_.back(), &first = runs_[0];
      require(run.y.rows == run.inputs.u.rows && run.y.count() == first.y.count() &&
                  run.inputs.u.count() == first.inputs.u.count() && experiment >= 0,
              "a run");
      rows_ += run.y.rows, experiments_ = std::max(experiments_, experiment + 1);
    }
  }

  Index outputs() const { return runs_[0].y.count(); }

  // Of all runs, one after the other.
  Array responses(const ModesTuple& modes) const {
    check(modes, std::get<2>(modes).rows());
    Array y_hat({rows_, std::get<2>(modes).rows()});
    double* out = y_hat.mutable_data();
    released(1, [&](Execution& run) { simulate(modes, out, run); });
    return y_hat;
  }

  Statistics statistics(const ModesTuple& modes, Execution& execution) const {
    Vector errors(rows_ * runs_[0].y.count());
    simulate(modes, errors.data(), execution);
    std::vector<Channels> residuals;
    double* next = errors.data();
    for (const Run& each : runs_) {
      residuals.emplace_back(next, each.y.rows, each.y.count());
      subtract(each.y, next);
      if (has_levels_) remove_means(residuals.back(), next);
      next += each.y.rows * each.y.count();
    }
    return build->sweeps.residual_statistics(residuals);
  }

  void check(const ModesTuple& modes, Index p) const {
    const auto& [log_rates, B, C, direct, x0] = modes;
    const Index m = runs_[0].inputs.u.count();
    check_system(log_rates.size(), B, C, m, p);
    require(has_shape(direct, p, m + 1) && x0.rows() == B.rows() && x0.cols() >= experiments_,
            "modes");
  }

  // Its squares stand for those of all rows if their sum is `trusted` or more. Else the summary's
  // count if they are larger. Neither sum is below the `rounding`.
  const double trusted, rounding;

 private:
  struct Run {
    Inputs inputs;
    Channels y;
    Index experiment;
  };

  void simulate(const ModesTuple& modes, double* y_hat, Execution& execution) const {
    const auto& [log_rates, B, C, direct, x0] = modes;
    ModalSystem system{log_rates, B, C, direct, {}};
    for (Index i = 0; i < B.rows(); ++i)
      system.B.row(i) *= system.poles[i] = std::exp(log_rates[i]);
    for (const Run& run : runs_) {
      system.x0 = x0.col(run.experiment);
      respond(system, run.inputs, y_hat, execution);
      y_hat += run.y.rows * C.rows();
    }
  }

  static void subtract(const Channels& y, double* from) {
    const Index size = y.rows * y.count();
    Eigen::Map<Vector>(from, size) -= Eigen::Map<const Vector>(y.data, size);
  }

  static void remove_means(const Channels& shape, double* values) {
    for (Index o = 0, p = shape.count(); o < p; ++o) {
      double sum = 0, count = 0;
      for (Index k = o; k < shape.rows * p; k += p) {
        if (!std::isnan(values[k])) sum += values[k], ++count;
      }
      for (Index k = o; k < shape.rows * p; k += p) values[k] -= sum / count;
    }
  }

  Parts arrays_;
  bool has_levels_;
  std::vector<Run> runs_;
  Index rows_ = 0, experiments_ = 0;
};

inline void bind_residuals(py::module_& module) {
  py::class_<Sample>(module, "Sample", py::module_local())
      .def(py::init<Sample::Parts, bool, double, double>())
      .def("responses", &Sample::responses);
  module.def("residual_statistics", [](const std::vector<Array>& arrays) {
    std::vector<Channels> residuals;
    for (const Array& each : arrays) residuals.push_back(channels(each));
    require(!residuals.empty(), "no residuals");
    for (const Channels& each : residuals) require(each.count() == residuals[0].count(), "outputs");
    return as_tuple(
        released(1, [&](Execution&) { return build->sweeps.residual_statistics(residuals); }));
  });
  module.def("oppositions", [](const std::vector<Array>& arrays,
                               const std::vector<std::tuple<Index, Index, double>>& parts) {
    std::vector<Column> signals;
    for (const Array& each : arrays) {
      require(each.size() == arrays[0].size(), "signals");
      signals.emplace_back(each.data(), each.size());
    }
    std::vector<OppositionTest> tests;
    for (const auto& [known, count, share] : parts) {
      require(known > 0 && count > 0 && known + count < Index(signals.size()), "a test");
      tests.push_back({known, count, share});
    }
    return released(1, [&](Execution&) { return build->algebra.oppositions(signals, tests); });
  });
  module.def("decaying_shares", [](const Vector& t, const Vector& rates, const Matrix& u) {
    require(t.size() > 0 && u.rows() == t.size() && rates.size() > 0, "decays");
    return released(1, [&](Execution&) { return build->algebra.decaying_shares(t, rates, u); });
  });
  module.def("spikes", [](const Array& u, const Array& y, const std::optional<Array>& errors,
                          const Vector& floors,
                          const std::tuple<Index, double, double, Index>& parts, int threads) {
    const auto data = record(u, y);
    const auto residuals = errors ? std::optional(channels(*errors)) : std::nullopt;
    const auto rule = std::apply([](auto... each) { return SpikeRule{each...}; }, parts);
    require(floors.size() == data.second.count() && rule.longest > 0 && rule.sample > 0, "a rule");
    require(!errors || (residuals->rows == data.second.rows && residuals->count() == floors.size()),
            "errors");
    std::vector<Indices> found;
    for (const Rows& rows : released(threads, [&](Execution& run) {
           return spikes(data.first, data.second, residuals ? &*residuals : nullptr, floors, rule,
                         run);
         })) {
      found.emplace_back(rows.size(), rows.data());
    }
    return found;
  });
}

}  // namespace symid::bindings
