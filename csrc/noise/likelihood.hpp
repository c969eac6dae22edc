// One pass of the Kalman filter for many neighbouring hypotheses, one in each lane. Their
// differences from hypothesis 0 give the normal equations of Fisher's scoring: see `Likelihood`.
//
// The hypotheses beyond the stochastic systems differ only in how the inputs act, and share the
// filter of hypothesis 0. All gains are frozen on the same row, so no difference jumps there.
#pragma once

#include <array>
#include <utility>
#include <vector>

#include "../base/execution.hpp"
#include "../base/row_gram.hpp"
#include "gains.hpp"

namespace symid {

// The half of the filter that depends on the values, for the hypotheses of one group of lanes.
class Predictor {
 public:
  Predictor(const Drives& all, Index group, const Inputs& inputs, const KalmanGains<Pack>& filter)
      : filter_(filter),
        inputs_(inputs),
        group_(group),
        m_(inputs.u.count()),
        modes_(all.modes),
        B_(gathered<Pack>(all.G, all.count, modes_ * m_, group * kLanes)),
        direct_(gathered<Pack>(all.direct, all.count, filter.p * (m_ + 1), group * kLanes)),
        x_(gathered<Pack>(all.x0, all.count, modes_, group * kLanes)),
        added_(filter.n) {
    for (int lane = 0; lane < kLanes && inputs.grid; ++lane) sample(lane, inputs);
    x_.resize(filter.n), B_.resize(filter.n * m_);
  }

  // Takes in the readings of these rows, which share the filter's gains, and writes the innovation
  // of each `stride` after the last. On a grid it goes on to the next row.
  void take_in(const Series& y, Index first, Index end, Pack* innovations, Index stride) {
    using P = Predictor;
    static constexpr std::array by_states{&P::rows<0>, &P::rows<0>, &P::rows<2>, &P::rows<3>,
                                          &P::rows<4>, &P::rows<5>, &P::rows<6>};
    const std::size_t n = filter_.n;
    (this->*by_states[n < by_states.size() ? n : 0])(y, first, end, innovations, stride);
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
    for (Index i = 0; i < filter_.n; ++i) x_[i] *= filter_.decay[i];
    for (Index i = 0; i < modes_; ++i) x_[i] += added_[i], added_[i] = Pack{};
  }

 private:
  using Strides = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;

  // kStates is the number of states, which then stay in registers, or 0 for any.
  template <Index kStates>
  void rows(const Series& y, Index first, Index end, Pack* __restrict innovations, Index stride) {
    const Index n = kStates ? kStates : filter_.n, m = m_, p = filter_.p;
    const Pack *decay = filter_.decay.data(), *B = B_.data();
    Pack registers[2][kStates ? kStates : 1];
    Pack* __restrict x = kStates ? registers[0] : x_.data();
    Pack* __restrict driven = kStates ? registers[1] : added_.data();
    for (Index i = 0; i < kStates; ++i) x[i] = x_[i];
    for (Index k = first; k < end; ++k) {
      const double* u = inputs_.u.data + k * m;
      for (Index o = 0, entry = k * p; o < p; ++o, ++entry) {
        if (!y.present[entry]) continue;
        const Pack *H = &filter_.H[o * n], *gain = &filter_.gains[o * n];
        const Pack* direct = &direct_[o * (m + 1)];
        Pack innovation = in_lanes(y.values + entry * y.columns, y.columns, group_) - direct[m];
        for (Index c = 0; c < m; ++c) innovation -= direct[c] * u[c];
        Pack rest{};  // two sums halve the wait from one row to the next
        if constexpr (kStates > 0) {
          for (Index i = 0; i < n; ++i) (i % 2 ? rest : innovation) -= H[i] * x[i];
        } else {
          rest = -seen_by(o, x);
        }
        innovation += rest;
        for (Index i = 0; i < n; ++i) x[i] += gain[i] * innovation;
        *innovations = innovation, innovations += stride;
      }
      if (!inputs_.grid) continue;
      for (Index i = 0; i < n; ++i) driven[i] = B[i * m] * u[0];
      for (Index c = 1; c < m; ++c) {
        for (Index i = 0; i < (kStates ? n : modes_); ++i) driven[i] += B[i * m + c] * u[c];
      }
      for (Index i = 0; i < n; ++i) x[i] = decay[i] * x[i] + driven[i];
    }
    for (Index i = 0; i < kStates; ++i) x_[i] = x[i];
  }

  // Output o of the states x.
  Pack seen_by(Index o, const Pack* x) const {
    const Pack* H = &filter_.H[o * filter_.n];
    const Index *i = filter_.seen[o].data(), *end = i + filter_.seen[o].size();
    Pack sums[4] = {};
    for (; end - i >= 4; i += 4) {
      SYMID_UNROLLED for (int k = 0; k < 4; ++k) sums[k] += H[i[k]] * x[i[k]];
    }
    for (; i < end; ++i) sums[0] += H[*i] * x[*i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  // One lane of a row-major matrix of packs, whose rows lie `stride` apart.
  static auto in_lane(const std::vector<Pack>& packs, int lane, Index rows, Index columns,
                      Index stride) {
    double* first = const_cast<double*>(reinterpret_cast<const double*>(packs.data())) + lane;
    return Eigen::Map<Matrix, 0, Strides>(first, rows, columns, Strides(kLanes, stride * kLanes));
  }

  void sample(int lane, const Inputs& inputs) {
    auto B = in_lane(B_, lane, modes_, m_, m_), x0 = in_lane(x_, lane, modes_, 1, 1);
    auto direct = in_lane(direct_, lane, filter_.p, m_ + 1, m_ + 1);
    ModalSystem continuous{in_lane(filter_.rates, lane, modes_, 1, 1), B,
                           in_lane(filter_.H, lane, filter_.p, modes_, filter_.n), direct, x0};
    const ModalSystem system = inputs.grid->sampled(std::move(continuous), inputs.u.data);
    B = system.B, direct = system.direct, x0 = system.x0;
  }

  const KalmanGains<Pack>& filter_;
  const Inputs& inputs_;
  const Index group_, m_, modes_;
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

  // To row k. Returns the end of the rows from there that have the same gains, up to `last`.
  Index advance(const Series& y, Index k, Index last) {
    const Index p = gains[0].p;
    const auto repeats = [&](Index row) {
      return gains[0].is_like_the_last(y.present + row * p, y.steps[row]);
    };
    const auto is_frozen = [&] { return is_settled_ || repeats_ >= most_repeats_; };
    if (const bool is_repeat = repeats(k); !is_repeat || !is_frozen()) {
      repeats_ = is_repeat ? repeats_ + 1 : 0;
      end_runs();
      for (KalmanGains<Pack>& each : gains) each.update(y.present + k * p, y.steps[k]);
      is_settled_ = gains[0].has_settled(settled_);
      for (Index o = 0; o < p; ++o) runs_[o].weight = 1 / std::sqrt(gains[0].variances[o][0]);
    }
    Index end = k + 1;
    while (end < last && is_frozen() && repeats(end)) ++end;
    return end;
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

// The gains are frozen once a row changes them by less than `settled`. Where the rows of `errors`
// are `kept`, their Gram matrix is not formed.
inline Likelihood likelihood(const StochasticSystems& systems, const Drives& drives,
                             const Inputs& inputs, const Series& y, double settled,
                             const Kept* kept, Execution& execution) {
  const FlushSubnormals flush;
  const auto& course = inputs.course;
  const Index p = systems.outputs, groups = ceil_div(drives.count, kLanes);
  // Each group takes in so many rows at once, for which its matrices stay in the cache.
  const Index at_once = course ? 1 : std::max<Index>(64 / p, 16);
  Filters filters(systems, drives.count, settled);
  std::vector<Predictor> predictors;
  for (Index g = 0; g < groups; ++g) {
    predictors.emplace_back(drives, g, inputs, filters.gains[filters.of_group(g)]);
  }
  std::vector<ExactStep> steps;
  for (std::size_t f = 0; course && f < filters.gains.size(); ++f) {
    const auto* rates = reinterpret_cast<const double*>(filters.gains[f].rates.data());
    steps.emplace_back(Eigen::Map<const Vector>(rates, drives.modes * kLanes), *course);
  }
  RowGram gram(groups);
  std::vector<Pack> innovations(at_once * p * groups);
  for (Index first = 0, end, unchecked = 0; first < y.rows; first = end) {
    end = filters.advance(y, first, std::min(first + at_once, y.rows));
    if ((unchecked += (end - first) * p * groups) > 1024) execution.check(), unchecked = 0;
    for (Index g = 0; g < groups; ++g)
      predictors[g].take_in(y, first, end, &innovations[g], groups);
    const Pack* next = innovations.data();
    for (Index k = first, entry = first * p; k < end; ++k) {
      for (Index o = 0; o < p; ++o, ++entry) {
        if (!y.present[entry]) continue;
        const double* each = reinterpret_cast<const double*>(std::exchange(next, next + groups));
        const double own = each[0], weight = filters.weight(o);
        if (kept) {
          double* row = kept->sums + (k / kept->stride * p + o) * drives.count;
          for (Index h = 0; h < drives.count; ++h) row[h] += (h ? own - each[h] : own) * weight;
          continue;
        }
        Pack* row = gram.next_row();
        for (Index g = 0; g < groups; ++g) row[g] = (own - next[g - groups]) * weight;
        row[0] += Pack{own * weight};
        filters.count(o, own * weight);
      }
    }
    if (!course) continue;
    course->after(first, [&](Index piece) {
      for (ExactStep& step : steps) step.set(piece);
      for (Index g = 0; g < groups; ++g) {
        predictors[g].follow(*course, piece, steps[filters.of_group(g)]);
      }
    });
    for (Predictor& predictor : predictors) predictor.arrive();
  }
  Likelihood sums{gram.finished(drives.count), {}};
  filters.finish(sums);
  return sums;
}

}  // namespace symid
