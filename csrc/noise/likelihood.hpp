// One pass of the Kalman filter for many neighbouring hypotheses, one in each lane. Their
// differences from hypothesis 0 give the normal equations of Fisher's scoring: see `Likelihood`.
//
// The hypotheses beyond the stochastic systems differ only in how the inputs act, and share the
// filter of hypothesis 0. All gains are frozen on the same row, so no difference jumps there.
#pragma once

#include <array>
#include <vector>

#include "../base/execution.hpp"
#include "../base/row_gram.hpp"
#include "gains.hpp"

namespace symid {

// The half of the filter that depends on the values, for the hypotheses from `first` on.
// kStates is their number of states, or 0 for any.
template <Index kStates>
class Predictor {
 public:
  Predictor(const Drives& all, Index first, const Inputs& inputs, const KalmanGains<Pack>& filter)
      : filter_(filter),
        m_(inputs.u.count()),
        modes_(all.modes),
        B_(gathered<Pack>(all.G, all.count, modes_ * m_, first)),
        direct_(gathered<Pack>(all.direct, all.count, filter.p * (m_ + 1), first)),
        x_(gathered<Pack>(all.x0, all.count, modes_, first)),
        added_(modes_) {
    for (int lane = 0; lane < kLanes && inputs.grid; ++lane) sample(lane, inputs);
    x_.resize(filter.n);
  }

  // Takes in the reading y of output o, and returns its innovation.
  Pack observe(Index o, Pack y, const double* u) {
    const Pack *H = &filter_.H[o * n()], *gain = &filter_.gains[o * n()];
    const Pack* direct = &direct_[o * (m_ + 1)];
    Pack* __restrict x = x_.data();
    Pack innovation = y - direct[m_];
    for (Index c = 0; c < m_; ++c) innovation -= direct[c] * u[c];
    for (Index i = 0; i < n(); ++i) innovation -= H[i] * x[i];
    for (Index i = 0; i < n(); ++i) x[i] += gain[i] * innovation;
    return innovation;
  }

  void advance(const double* u) {
    const Pack *decay = filter_.decay.data(), *B = B_.data();
    Pack* __restrict x = x_.data();
    for (Index i = 0; i < n(); ++i) {
      Pack next = decay[i] * x[i];
      for (Index c = 0; c < m_ && i < modes_; ++c) next += B[i * m_ + c] * u[c];
      x[i] = next;
    }
  }

  // Between irregular rows: over each piece of the inputs' course, and then to the next row.
  void follow(const Course& course, Index piece, const ExactStep& step) {
    for (Index i = 0; i < modes_; ++i) {
      Pack first{}, last{};
      for (Index c = 0; c < m_; ++c) first += B_[i * m_ + c] * course.first(piece, c);
      added_[i] += step.change[i] * added_[i] + step.gain[i] * first;
      if (!course.has_ramps()) continue;
      for (Index c = 0; c < m_; ++c) last += B_[i * m_ + c] * course.last(piece, c);
      added_[i] += step.ramp[i] * (last - first);
    }
  }

  void arrive() {
    for (Index i = 0; i < n(); ++i) x_[i] *= filter_.decay[i];
    for (Index i = 0; i < modes_; ++i) x_[i] += added_[i], added_[i] = Pack{};
  }

 private:
  using Strides = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;

  Index n() const { return kStates ? kStates : filter_.n; }

  // One lane of a row-major matrix of packs, whose rows lie `stride` apart.
  static auto in_lane(const std::vector<Pack>& packs, int lane, Index rows, Index columns,
                      Index stride) {
    double* first = const_cast<double*>(reinterpret_cast<const double*>(packs.data())) + lane;
    return Eigen::Map<Matrix, 0, Strides>(first, rows, columns, Strides(kLanes, stride * kLanes));
  }

  void sample(int lane, const Inputs& inputs) {
    auto B = in_lane(B_, lane, modes_, m_, m_), x0 = in_lane(x_, lane, modes_, 1, 1);
    auto direct = in_lane(direct_, lane, filter_.p, m_ + 1, m_ + 1);
    const ModalSystem continuous{in_lane(filter_.rates, lane, modes_, 1, 1), B,
                                 in_lane(filter_.H, lane, filter_.p, modes_, n()), direct, x0};
    const ModalSystem system = inputs.grid->sampled(continuous, inputs.u.data);
    B = system.B, direct = system.direct, x0 = system.x0;
  }

  const KalmanGains<Pack>& filter_;
  const Index m_, modes_;
  std::vector<Pack> B_, direct_, x_, added_;
};

// The filters of all hypotheses, and the sums that depend on their variances. Those are the same on
// all rows from one update to the next, and count once with a weight.
class Filters {
 public:
  Filters(const StochasticSystems& systems, Index hypotheses, double settled)
      : settled_(settled),
        count_(systems.count),
        packs_(ceil_div(count_, kLanes)),
        runs_(systems.outputs),
        gram_(packs_) {
    const Index needed = std::min(packs_ + (count_ > 1), ceil_div(hypotheses, kLanes));
    for (Index g = 0; g < needed; ++g) gains.emplace_back(systems, g * kLanes);
    // A covariance costs N^2 p for each of about N + p unknowns. A wide system's is frozen early,
    // which leaves a predictor that is a little less than the best.
    const Index n = systems.states, p = systems.outputs;
    most_repeats_ = std::max<Index>(kAffordable / (n * n * p * (n + p)), 256);
  }

  Index of_group(Index g) const { return std::min<Index>(g, gains.size() - 1); }

  void advance(const bool* present, double step) {
    repeats_ = gains[0].is_like_the_last(present, step) ? repeats_ + 1 : 0;
    if (repeats_ && (is_settled_ || repeats_ > most_repeats_)) return;
    end_runs();
    for (KalmanGains<Pack>& each : gains) each.update(present, step);
    is_settled_ = gains[0].has_settled(settled_);
    for (Index o = 0; o < gains[0].p; ++o)
      runs_[o].weight = 1 / std::sqrt(gains[0].variances[o][0]);
  }

  double weight(Index o) const { return runs_[o].weight; }
  void count(Index o, double error) { ++runs_[o].readings, runs_[o].squares += error * error; }

  void finish(Likelihood& sums) {
    end_runs();
    sums.variances = gram_.finished(count_), sums.log_variances = logs_;
  }

  std::vector<KalmanGains<Pack>> gains;

 private:
  static constexpr Index kAffordable = 20'000'000;

  struct Run {
    double readings = 0, squares = 0, weight = 0;
  };

  void end_runs() {
    for (Index o = 0; o < gains[0].p; ++o) {
      Run& run = runs_[o];
      if (!run.readings) continue;
      const double variance = gains[0].variances[o][0], root = std::sqrt(run.readings);
      logs_ += run.readings * std::log(variance);
      if (count_ > 1) {
        Pack* row = gram_.next_row();
        for (Index g = 0; g < packs_; ++g) {
          row[g] = (gains[g].variances[o] - variance) * (root / variance);
        }
        row[0][0] = (run.squares - run.readings) / root;
      }
      run.readings = run.squares = 0;
    }
  }

  double settled_;
  Index count_, packs_, repeats_ = 0, most_repeats_;
  std::vector<Run> runs_;
  RowGram gram_;
  double logs_ = 0;
  bool is_settled_ = false;
};

template <Index kStates>
Likelihood likelihood_of(const StochasticSystems& systems, const Drives& drives,
                         const Inputs& inputs, const Series& y, double settled, double* kept,
                         Execution& execution) {
  const auto& course = inputs.course;
  const Index m = inputs.u.count(), p = systems.outputs, groups = ceil_div(drives.count, kLanes);
  Filters filters(systems, drives.count, settled);
  std::vector<Predictor<kStates>> predictors;
  for (Index g = 0; g < groups; ++g) {
    predictors.emplace_back(drives, g * kLanes, inputs, filters.gains[filters.of_group(g)]);
  }
  std::vector<ExactStep> steps;
  for (std::size_t f = 0; course && f < filters.gains.size(); ++f) {
    const auto* rates = reinterpret_cast<const double*>(filters.gains[f].rates.data());
    steps.emplace_back(Eigen::Map<const Vector>(rates, drives.modes * kLanes), *course);
  }
  const auto reading = [&](Index entry, Index g) {  // one for all hypotheses, or one for each
    return in_lanes(y.values + entry * y.columns, y.columns, g);
  };
  RowGram gram(groups);
  for (Index k = 0; k < y.rows; ++k) {
    if (k % 256 == 0) execution.check();
    const double* u = inputs.u.data + k * m;
    filters.advance(y.present + k * p, y.steps[k]);
    for (Index o = 0, entry = k * p; o < p; ++o, ++entry) {
      if (!y.present[entry]) continue;
      Pack* row = gram.next_row();
      const Pack first = predictors[0].observe(o, reading(entry, 0), u);
      const double weight = filters.weight(o), error = first[0] * weight;
      for (Index g = 1; g < groups; ++g) {
        row[g] = (first[0] - predictors[g].observe(o, reading(entry, g), u)) * weight;
      }
      row[0] = (first[0] - first) * weight + Pack{error};
      filters.count(o, error);
      if (kept)
        std::copy_n(reinterpret_cast<double*>(row), drives.count, kept + entry * drives.count);
    }
    if (!course) {
      for (auto& predictor : predictors) predictor.advance(u);
      continue;
    }
    course->after(k, [&](Index piece) {
      for (ExactStep& step : steps) step.set(piece);
      for (Index g = 0; g < groups; ++g) {
        predictors[g].follow(*course, piece, steps[filters.of_group(g)]);
      }
    });
    for (auto& predictor : predictors) predictor.arrive();
  }
  Likelihood sums{gram.finished(drives.count), {}};
  filters.finish(sums);
  return sums;
}

// The gains are frozen once a row changes them by less than `settled`.
// `kept` is null, or K x p x hypotheses: it gets the rows of `errors` for the readings that are
// present.
inline Likelihood likelihood(const StochasticSystems& systems, const Drives& drives,
                             const Inputs& inputs, const Series& y, double settled, double* kept,
                             Execution& execution) {
  const FlushSubnormals flush;
  constexpr std::array by_states{likelihood_of<0>, likelihood_of<0>, likelihood_of<2>,
                                 likelihood_of<3>, likelihood_of<4>};
  const std::size_t n = systems.states;
  return by_states[n < by_states.size() ? n : 0](systems, drives, inputs, y, settled, kept,
                                                 execution);
}

}  // namespace symid
