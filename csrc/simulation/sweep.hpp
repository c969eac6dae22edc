// Simulation of a diagonal system in O(K n (m + p)), split over lanes and threads.
//
// The record is cut into stretches, one per lane. The filters are linear, so a stretch run from
// rest gives the state entering the next one: x_out = pole^length x_in + x_out_from_rest. The cuts
// depend on K alone, which makes results identical for any number of threads, and their number is
// bounded, which keeps working memory independent of K.
#pragma once

#include <cmath>

#include "../base/execution.hpp"
#include "../base/lanes.hpp"
#include "system.hpp"

namespace symid {

class Sweep {
 public:
  Sweep(const ModalSystem& system, const Channels& u, Execution& execution)
      : modes(whole_groups(std::max<Index>(system.poles.size(), 1))),
        tasks(task_count(u.rows)),
        length(ceil_div(u.rows, tasks * kLanes * kSteps) * kSteps),
        poles(Vector::Zero(modes)),
        readout(RowMajorMatrix::Zero(system.C.rows(), modes + system.direct.cols())),
        u_(u),
        execution_(execution),
        B_(padded(system.B)) {
    const Index n = system.poles.size();
    poles.head(n) = system.poles;
    readout.leftCols(n) = system.C;
    if (system.direct.size()) readout.rightCols(system.direct.cols()) = system.direct;
    decay = poles.array().pow(static_cast<double>(length));
    for (Index i = 0; i < modes; i += kGroup) {
      const double slowest = poles.segment<kGroup>(i).cwiseAbs().maxCoeff();
      memory_.push_back(slowest < 1 ? std::log(kForgotten) / std::log(slowest) + 1 : INFINITY);
    }
    find_entering_states(system.x0);
  }

  // Calls visit(row in lane 0, step within the stretch, signals, y_hat) for each strip of a task.
  // The signals are the modes' states, then the inputs, then the constant 1, and last a zero.
  template <class Visit>
  void run(Index task, Visit visit) const {
    std::vector<Strip> signals = make_signals(), y_hat(readout.rows());
    std::vector<Pack> states(modes);
    for (Index i = 0; i < modes; ++i) {
      for (int lane = 0; lane < kLanes; ++lane)
        states[i][lane] = entering_(i, task * kLanes + lane);
    }
    for (Index step = 0; step < length; step += kSteps) {
      advance(task, step, 0, states, signals);
      combine(readout, signals.data(), y_hat.data());
      visit(first_row(task) + step, step, signals.data(), y_hat.data());
    }
  }

  // Whether the group of mode i still feels what happened `steps` rows ago.
  bool remembers(Index i, Index steps) const { return steps <= memory_[i / kGroup]; }

  const Index modes;       // n, padded to whole groups with silent modes
  const Index tasks;       // each has kLanes stretches
  const Index length;      // rows in a stretch
  Vector poles, decay;     // decay = poles^length
  RowMajorMatrix readout;  // y_hat = readout * signals

 private:
  static constexpr double kForgotten = 1e-20;

  // About the root of K, since the start of every stretch costs extra work.
  static Index task_count(Index rows) {
    Index tasks = 1;
    while (tasks < 256 && rows >= 8192 * tasks * (tasks + 3)) tasks *= 2;
    return tasks;
  }

  RowMajorMatrix padded(const Matrix& B) const {
    RowMajorMatrix rows = RowMajorMatrix::Zero(modes, B.cols());
    rows.topRows(B.rows()) = B;
    return rows;
  }

  Index first_row(Index task) const { return task * kLanes * length; }

  std::vector<Strip> make_signals() const {
    std::vector<Strip> signals(whole_groups(modes + u_.count() + 2));
    for (Pack& one : signals[modes + u_.count()].at) one = broadcast(1);
    return signals;
  }

  // Moves one strip forward, skipping the modes that will have forgotten it `horizon` rows later.
  void advance(Index task, Index step, Index horizon, std::vector<Pack>& states,
               std::vector<Strip>& signals) const {
    if (step % (64 * kSteps) == 0) execution_.check();
    Strip* inputs = &signals[modes];
    prefetch(u_, first_row(task) + step + 3 * kSteps, length);
    load(u_, first_row(task) + step, length, 0,
         [&](Index c, int k, Pack value) { inputs[c].at[k] = value; });
    for (Index i = 0; i < modes; i += kGroup) {
      if (!remembers(i, horizon)) continue;
      B_.apply(i, kGroup, inputs, &signals[i],
               [&](auto drive) { filter_group(&poles[i], drive, &states[i], &signals[i]); });
    }
  }

  void find_entering_states(const Vector& x0) {
    entering_ = Matrix::Zero(modes, tasks * kLanes + 1);
    const double longest_memory = *std::max_element(memory_.begin(), memory_.end());
    execution_.for_each(tasks, [&](Index task) {
      std::vector<Strip> signals = make_signals();
      std::vector<Pack> states(modes);
      for (Index step = 0; step < length; step += kSteps) {
        const Index horizon = length - step - kSteps;
        if (horizon <= longest_memory) advance(task, step, horizon, states, signals);
      }
      for (Index i = 0; i < modes; ++i) {
        for (int l = 0; l < kLanes; ++l) entering_(i, task * kLanes + l + 1) = states[i][l];
      }
    });
    entering_.col(0).head(x0.size()) = x0;
    for (Index s = 1; s < entering_.cols(); ++s) {
      // A mode at rest stays at rest, even if its growth over a stretch overflows.
      const auto before = entering_.col(s - 1).array();
      entering_.col(s).array() += (before == 0).select(0, decay.array() * before);
    }
  }

  const Channels& u_;
  Execution& execution_;
  Mixer B_;
  std::vector<double> memory_;  // rows, per group of modes
  Matrix entering_;             // modes x stretches
};

// Writes the K x p response, row-major, to y_hat.
inline void simulate(const ModalSystem& system, const Channels& u, double* y_hat,
                     Execution& execution) {
  const Sweep sweep(system, u, execution);
  const Index p = system.C.rows();
  execution.for_each(sweep.tasks, [&](Index task) {
    sweep.run(task, [&](Index first, Index, const Strip*, const Strip* outputs) {
      for (int lane = 0; lane < kLanes; ++lane) {
        const Index row = first + lane * sweep.length, rows = std::min<Index>(kSteps, u.rows - row);
        for (Index o = 0; o < p; ++o) {
          for (Index k = 0; k < rows; ++k) y_hat[(row + k) * p + o] = outputs[o].at[k][lane];
        }
      }
    });
  });
}

}  // namespace symid
