// One pass of the Kalman filter for many neighbouring hypotheses, one in each lane. Their
// differences from hypothesis 0 give the normal equations of Fisher's scoring: see `Likelihood`.
//
// The hypotheses beyond the stochastic systems differ only in how the inputs act, and share the
// filter of hypothesis 0. All gains are frozen on the same row, so no difference jumps there.
#pragma once

#include <utility>
#include <vector>

#include "../base/execution.hpp"
#include "../base/row_gram.hpp"
#include "predictor.hpp"

namespace symid {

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

  bool is_frozen() const { return is_settled_ || repeats_ >= most_repeats_; }
  Index last_update() const { return last_update_; }

  // To row k. Returns the end of the rows from there that have the same gains, up to `last`.
  Index advance(const Series& y, Index k, Index last) {
    const Index p = gains[0].p;
    const auto repeats = [&](Index row) {
      return gains[0].is_like_the_last(y.present + row * p, y.steps[row]);
    };
    if (const bool is_repeat = repeats(k); !is_repeat || !is_frozen()) {
      repeats_ = is_repeat ? repeats_ + 1 : 0, last_update_ = k;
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

  Likelihood with_variances(Matrix errors) {
    end_runs();
    return {std::move(errors), gram_.finished(count_), logs_};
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
  Index count_, packs_, repeats_ = 0, most_repeats_, last_update_ = 0;
  std::vector<Run> runs_;
  RowGram gram_;
  double logs_ = 0;
  bool is_settled_ = false;
};

// The state of a pass, which goes through the rows in order.
class Pass {
 public:
  Pass(const StochasticSystems& systems, const Drives& drives, const Inputs& inputs,
       const Series& y, const PassOptions& options, Execution& execution)
      : inputs_(inputs),
        y_(y),
        kept_(options.kept),
        execution_(execution),
        p_(systems.outputs),
        count_(drives.count),
        groups_(ceil_div(count_, kLanes)),
        at_once_(inputs.course ? 1 : std::max<Index>(64 / p_, 16)),
        filters_(systems, count_, options.settled),
        gram_(groups_),
        innovations_(at_once_ * p_ * groups_) {
    for (Index g = 0; g < groups_; ++g) {
      predictors_.emplace_back(drives, g, inputs, filters_.gains[filters_.of_group(g)]);
    }
    for (std::size_t f = 0; inputs.course && f < filters_.gains.size(); ++f) {
      const auto* rates =
          reinterpret_cast<const double*>(filters_.gains[f].transition.rates.data());
      steps_.emplace_back(Eigen::Map<const Vector>(rates, drives.modes * kLanes), *inputs.course);
    }
  }

  Likelihood whole() {
    run_to(y_.rows);
    return finished(gram_.finished(count_));
  }

  // The neighbours run only until the gains are frozen for good. An adjoint sweep completes the
  // first row and column of the Gram matrix `errors`, and the others lack those rows.
  Likelihood gradient() {
    if (!may_sweep()) return whole();
    run_to(last_change() + 1);
    while (row_ < y_.rows && !filters_.is_frozen()) run_to(row_ + 1);
    Matrix errors = gram_.finished(count_);
    errors.col(0) += products_of_the_rest();
    errors.row(0) = Vector(errors.col(0));
    return finished(std::move(errors));
  }

 private:
  bool may_sweep() const { return inputs_.grid && y_.columns == 1; }

  Likelihood finished(Matrix errors) {
    Likelihood sums = filters_.with_variances(std::move(errors));
    sums.frozen_rows = may_sweep() ? y_.rows - 1 - filters_.last_update() : 0;
    return sums;
  }

  void run_to(Index last) {
    while (row_ < last) {
      const Index end = filters_.advance(y_, row_, std::min(row_ + at_once_, last));
      if ((unchecked_ += (end - row_) * p_ * groups_) > 1024) execution_.check(), unchecked_ = 0;
      for (Index g = 0; g < groups_; ++g) {
        predictors_[g].take_in(y_, row_, end, &innovations_[g], groups_);
      }
      add_up(row_, end);
      if (inputs_.course) follow_the_course();
      row_ = end;
    }
  }

  // The innovations of these rows.
  void add_up(Index first, Index end) {
    const Index p = p_, groups = groups_;
    const Pack* next = innovations_.data();
    for (Index k = first, entry = first * p; k < end; ++k) {
      for (Index o = 0; o < p; ++o, ++entry) {
        if (!y_.present[entry]) continue;
        const double* each = reinterpret_cast<const double*>(std::exchange(next, next + groups));
        const double own = each[0], weight = filters_.weight(o);
        if (kept_) {
          double* row = kept_->sums + (k / kept_->stride * p + o) * count_;
          for (Index h = 0; h < count_; ++h) row[h] += (h ? own - each[h] : own) * weight;
          continue;
        }
        Pack* row = gram_.next_row();
        for (Index g = 0; g < groups; ++g) row[g] = (own - next[g - groups]) * weight;
        row[0] += Pack{own * weight};
        filters_.count(o, own * weight);
      }
    }
  }

  void follow_the_course() {
    inputs_.course->after(row_, [&](Index piece) {
      for (ExactStep& step : steps_) step.set(piece);
      for (Index g = 0; g < groups_; ++g) {
        predictors_[g].follow(*inputs_.course, piece, steps_[filters_.of_group(g)]);
      }
    });
    for (Predictor& predictor : predictors_) predictor.arrive();
  }

  // The first of the last rows that all have the same outputs. A grid has one step.
  Index last_change() const {
    Index entry = y_.rows * p_ - 1;
    while (entry >= p_ && y_.present[entry] == y_.present[entry - p_]) --entry;
    return entry / p_;
  }

  // What the rows that are left add to the first column of the Gram matrix.
  Vector products_of_the_rest() {
    Vector weights(p_), products = Vector::Zero(count_);
    for (Index o = 0; o < p_; ++o) weights[o] = filters_.weight(o);
    const FrozenPredictor own = predictors_[0].frozen(0);
    const AdjointSweep sweep = adjoint_sweep(own, inputs_.u, y_, row_, weights, execution_);
    for (Index k = 0, entry = row_ * p_; k < sweep.innovations.cols(); ++k) {
      for (Index o = 0; o < p_; ++o, ++entry) {
        const double error = weights[o] * sweep.innovations(o, k);
        if (y_.present[entry]) filters_.count(o, error), products[0] += error * error;
      }
    }
    for (Index h = 1; h < count_; ++h) {
      products[h] = sweep.gradient.fall(own, predictors_[h / kLanes].frozen(h % kLanes));
    }
    return products;
  }

  const Inputs& inputs_;
  const Series& y_;
  const Kept* kept_;
  Execution& execution_;
  const Index p_, count_, groups_;
  const Index at_once_;  // rows that a group takes in, for which its matrices stay in the cache
  Index row_ = 0, unchecked_ = 0;
  Filters filters_;
  std::vector<Predictor> predictors_;
  std::vector<ExactStep> steps_;  // by filter, between irregular rows
  RowGram gram_;
  std::vector<Pack> innovations_;
};

inline Likelihood likelihood(const StochasticSystems& systems, const Drives& drives,
                             const Inputs& inputs, const Series& y, const PassOptions& options,
                             Execution& execution) {
  const FlushSubnormals flush;
  Pass pass(systems, drives, inputs, y, options, execution);
  return options.only_gradient ? pass.gradient() : pass.whole();
}

}  // namespace symid
