// Residuals, their statistics and their spikes.
#pragma once

#include "../residuals/blocks.hpp"
#include "arguments.hpp"

namespace symid::bindings {

struct SampleRows {
  InputArrays inputs;
  Array y;
  Index experiment;
};

template <class Visit>
void fields(SampleRows& x, Visit& visit) {
  visit("inputs", x.inputs)("y", x.y)("experiment", x.experiment);
}

template <class Visit>
void fields(Modes& x, Visit& visit) {
  visit("log_rates", x.log_rates)("B", x.B)("C", x.C)("direct", x.direct)("x0", x.x0)("offsets",
                                                                                      x.offsets);
}

template <class Visit>
void fields(Statistics& x, Visit& visit) {
  visit("squares", x.squares)("times", x.times)("differences", x.differences);
}

template <class Visit>
void fields(OppositionTest& x, Visit& visit) {
  visit("known", x.known)("count", x.count)("share", x.share);
}

template <class Visit>
void fields(SpikeRule& x, Visit& visit) {
  visit("longest", x.longest)("sigmas", x.sigmas)("abrupt", x.abrupt)("sample", x.sample);
}

// The rows on which residuals are studied, and the arrays that they borrow.
class Sample {
 public:
  Sample(std::vector<SampleRows> parts, double trusted, double rounding)
      : trusted(trusted), rounding(rounding), arrays_(std::move(parts)) {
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

  // Returns the outputs of all runs, one after the other.
  Array responses(const Modes& modes) const {
    check(modes, modes.C.rows());
    Array y_hat({rows_, modes.C.rows()});
    double* out = y_hat.mutable_data();
    released(1, [&](Execution& run) { simulate(modes, out, run); });
    return y_hat;
  }

  Statistics statistics(const Modes& modes, Execution& execution) const {
    Vector errors(rows_ * runs_[0].y.count());
    simulate(modes, errors.data(), execution);
    std::vector<Channels> residuals;
    double* next = errors.data();
    for (const Run& each : runs_) {
      residuals.emplace_back(next, each.y.rows, each.y.count());
      subtract(each.y, next);
      next += each.y.rows * each.y.count();
    }
    return build->sweeps.residual_statistics(residuals);
  }

  void check(const Modes& modes, Index p) const {
    const auto& [log_rates, B, C, direct, x0, offsets] = modes;
    const Index m = runs_[0].inputs.u.count();
    check_system(log_rates.size(), B, C, m, p);
    require(has_shape(direct, p, m + 1) && x0.rows() == B.rows() && x0.cols() >= experiments_ &&
                (!offsets.size() || has_shape(offsets, p, x0.cols())),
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

  void simulate(const Modes& modes, double* y_hat, Execution& execution) const {
    const auto& [log_rates, B, C, direct, x0, offsets] = modes;
    ModalSystem system{log_rates, B, C, direct, {}};
    for (Index i = 0; i < B.rows(); ++i)
      system.B.row(i) *= system.poles[i] = std::exp(log_rates[i]);
    for (const Run& run : runs_) {
      system.x0 = x0.col(run.experiment);
      if (offsets.size())
        system.direct.rightCols(1) = direct.rightCols(1) + offsets.col(run.experiment);
      respond(system, run.inputs, y_hat, execution);
      y_hat += run.y.rows * C.rows();
    }
  }

  static void subtract(const Channels& y, double* from) {
    const Index size = y.rows * y.count();
    Eigen::Map<Vector>(from, size) -= Eigen::Map<const Vector>(y.data, size);
  }

  std::vector<SampleRows> arrays_;
  std::vector<Run> runs_;
  Index rows_ = 0, experiments_ = 0;
};

inline void bind_residuals(py::module_& module) {
  py::class_<Sample>(module, "Sample", py::module_local())
      .def(py::init<std::vector<SampleRows>, double, double>())
      .def("responses", &Sample::responses);
  module.def("residual_statistics", [](const std::vector<Array>& arrays) {
    std::vector<Channels> residuals;
    for (const Array& each : arrays) residuals.push_back(channels(each));
    require(!residuals.empty(), "no residuals");
    for (const Channels& each : residuals) require(each.count() == residuals[0].count(), "outputs");
    return released(1, [&](Execution&) { return build->sweeps.residual_statistics(residuals); });
  });
  module.def("oppositions", [](const std::vector<Array>& arrays,
                               const std::vector<OppositionTest>& tests) {
    std::vector<Column> signals;
    for (const Array& each : arrays) {
      require(each.size() == arrays[0].size(), "signals");
      signals.emplace_back(each.data(), each.size());
    }
    for (const auto& [known, count, share] : tests) {
      require(known > 0 && count > 0 && known + count < Index(signals.size()), "a test");
    }
    return released(1, [&](Execution&) { return build->algebra.oppositions(signals, tests); });
  });
  module.def("decaying_shares", [](const Vector& t, const Vector& rates, const Matrix& u) {
    require(t.size() > 0 && u.rows() == t.size() && rates.size() > 0, "decays");
    return released(1, [&](Execution&) { return build->algebra.decaying_shares(t, rates, u); });
  });
  module.def("block_weights", [](const Vector& rates, const Array& steps, const Array& shares) {
    const Channels grid = channels(steps);
    require(shares.size() == steps.size(), "shares");
    Array drives({grid.rows, grid.count(), 2 * rates.size()}),
        states({grid.rows, 2 * rates.size()});
    const BlockWeights found{drives.mutable_data(), states.mutable_data()};
    released(1, [&](Execution&) {
      const FlushSubnormals flush;
      find_block_weights(rates, grid, shares.data(), found);
    });
    return named([&](auto& field) { field("of_drives", drives)("of_states", states); });
  });
  module.def("carry_states", [](const Array& kept, const Array& ends, const Array& first) {
    require(ends.ndim() == 3, "ends");
    const Index blocks = ends.shape(0), rates = ends.shape(1), count = ends.shape(2);
    require(kept.size() == blocks * rates && first.size() == rates * count, "blocks");
    Array states({blocks + 1, rates, count});
    double* out = states.mutable_data();
    std::copy_n(first.data(), first.size(), out);
    released(1, [&](Execution&) {
      const FlushSubnormals flush;
      carry_states(kept.data(), ends.data(), blocks, rates, count, out);
    });
    return states;
  });
  module.def("spikes", [](const Array& u, const Array& y, const std::optional<Array>& errors,
                          const Vector& floors, const SpikeRule& rule, int threads) {
    const auto data = record(u, y);
    const auto residuals = errors ? std::optional(channels(*errors)) : std::nullopt;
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
