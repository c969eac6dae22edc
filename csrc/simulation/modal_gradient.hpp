// The cost and gradient of a diagonal system in one forward sweep, with no stored states.
//
// With e = y - y_hat and g = C' e, the derivative of the cost along the entry through which a
// signal v drives mode i is -2 sum_k g_i[k] s[k], where s+ = pole_i s + v. Call that a tap. Taps on
// the inputs give G_B, and a tap on state j gives (G_A)_ij. Few of those are needed, because the
// cost is invariant under a change of basis:
//
//     (pole_i - pole_j) (G_A)_ij = (G_B B' + G_x0 x0' - C' G_C)_ij.
#pragma once

#include "sweep.hpp"

namespace symid {

namespace detail {

// Overwrites y_hat by the error and adds its square to `squares`, output by output.
inline void to_errors(const Target& target, Index first, Index spacing, Strip* y_hat,
                      Pack* squares) {
  prefetch(target.y, first + 3 * kSteps, spacing);
  if (target.gaps || first + (kLanes - 1) * spacing + kSteps > target.y.rows) {
    Pack rows_left{};
    for (int lane = 0; lane < kLanes; ++lane)
      rows_left[lane] = target.y.rows - first - lane * spacing;
    load(target.y, first, spacing, NAN, [&](Index o, int k, Pack y) {
      y_hat[o].at[k] =
          (target.gaps ? y == y : rows_left > broadcast(k)) ? y - y_hat[o].at[k] : Pack{};
    });
  } else {
    load(target.y, first, spacing, NAN,
         [&](Index o, int k, Pack y) { y_hat[o].at[k] = y - y_hat[o].at[k]; });
  }
  for (Index o = 0; o < target.y.count(); ++o) {
    if (first < target.first_row) y_hat[o].at[0][0] = 0;
    Pack sum{};
    for (const Pack& error : y_hat[o].at) sum += error * error;
    squares[o] += sum;
  }
}

// The signals that are tapped for each mode, side by side: those of mode i begin at first[i]. The
// last of a mode is its free response, a tap that starts at 1 and is driven by zero.
struct Taps {
  std::vector<Index> first{0}, signals;
};

struct TapSums {
  Pack state, sum;
};

// Advances `Count` taps of one mode by a strip. Inlined, it would lose registers to its caller.
template <int Count, class Weight>
[[gnu::noinline]] void run_taps(Pack pole, Weight g, const Strip* signals, const Index* tapped,
                                TapSums* sums) {
  Pack state[Count], sum[Count];
  const Pack* drive[Count];
  SYMID_UNROLLED for (int t = 0; t < Count; ++t) {
    state[t] = sums[t].state, sum[t] = sums[t].sum, drive[t] = signals[tapped[t]].at;
  }
#pragma GCC unroll 4
  for (int k = 0; k < kSteps; ++k) {
    const Pack weight = g[k];
    SYMID_UNROLLED for (int t = 0; t < Count; ++t) {
      sum[t] += weight * state[t];
      state[t] = pole * state[t] + drive[t][k];
    }
  }
  SYMID_UNROLLED for (int t = 0; t < Count; ++t) sums[t].state = state[t], sums[t].sum = sum[t];
}

// Any number of them, in the largest tiles that fit the registers.
template <int Count = kSums == 16 ? 10 : 5, class Weight>
void run_taps(Index count, Pack pole, Weight g, const Strip* signals, const Index* tapped,
              TapSums* sums) {
  for (; count >= Count; count -= Count, tapped += Count, sums += Count) {
    run_taps<Count>(pole, g, signals, tapped, sums);
  }
  if constexpr (Count > 1) {
    if (count) run_taps<Count - 1>(count, pole, g, signals, tapped, sums);
  }
}

// What one task adds up, with every tap started from rest.
struct TaskSums {
  std::vector<Pack> squares, readout;
  std::vector<TapSums> taps;
};

inline TaskSums sweep_task(const Sweep& sweep, Index task, const Target& target, const Taps& taps) {
  const Index n = taps.first.size() - 1, p = sweep.readout.rows();
  const Index signal_count = whole_groups(sweep.readout.cols());
  const Mixer C_transposed(sweep.readout.leftCols(n).transpose());
  TaskSums sums{std::vector<Pack>(p), std::vector<Pack>(p * signal_count),
                std::vector<TapSums>(taps.signals.size())};
  for (Index i = 0; i < n; ++i) sums.taps[taps.first[i + 1] - 1].state = broadcast(1);
  std::vector<Strip> scratch(n);
  sweep.run(task, [&](Index first, Index step, const Strip* signals, Strip* errors) {
    to_errors(target, first, sweep.length, errors, sums.squares.data());
    correlate(errors, p, signals, signal_count, sums.readout.data(), signal_count);
    C_transposed.apply(0, n, errors, scratch.data(), [&](auto g) {
      for (Index i = 0; i < n; ++i) {
        const Index t = taps.first[i], count = taps.first[i + 1] - t - !sweep.remembers(i, step);
        run_taps(count, broadcast(sweep.poles[i]), g(i), signals, &taps.signals[t], &sums.taps[t]);
      }
    });
  });
  return sums;
}

// Dividing by the gap between two poles magnifies rounding. The gap that counts is relative to the
// distance from 1, since G_A itself grows as poles slow down. A caller that whitens G_A by
// sqrt(pole_i pole_j) can also afford small gaps between small poles.
inline bool too_close(double a, double b, bool whitened) {
  const double scale = std::max(std::abs(1 - std::max(std::abs(a), std::abs(b))), 1e-4);
  return std::abs(a - b) <= 1e-4 * scale * (whitened ? std::sqrt(std::abs(a * b)) : 1);
}

}  // namespace detail

inline Errors squared_errors(const ModalSystem& system, const Channels& u, const Target& target,
                             Execution& execution) {
  const Sweep sweep(system, u, execution);
  const Index p = system.C.rows();
  Matrix sums(p, sweep.tasks), peaks(p, sweep.tasks);
  execution.for_each(sweep.tasks, [&](Index task) {
    std::vector<Pack> squares(p), largest(p);
    sweep.run(task, [&](Index first, Index, const Strip*, Strip* errors) {
      detail::to_errors(target, first, sweep.length, errors, squares.data());
      for (Index o = 0; o < p; ++o) {
        Pack peak{};
        for (const Pack& error : errors[o].at) peak = larger(error * error, peak);
        largest[o] = larger(peak, largest[o]);
      }
    });
    for (Index o = 0; o < p; ++o) {
      sums(o, task) = sum_lanes(squares[o]), peaks(o, task) = largest_lane(largest[o]);
    }
  });
  return {sums.rowwise().sum(), peaks.rowwise().maxCoeff()};
}

inline Gradient modal_gradient(const ModalSystem& system, const Channels& u, const Target& target,
                               bool whitened, Execution& execution) {
  using namespace detail;
  const Sweep sweep(system, u, execution);
  const Index n = system.poles.size(), m = u.count(), p = system.C.rows();
  const auto is_tapped = [&](Index i, Index j) {
    return too_close(system.poles[i], system.poles[j], whitened);
  };
  Taps taps;
  for (Index i = 0; i < n; ++i) {
    for (Index c = 0; c < m; ++c) taps.signals.push_back(sweep.modes + c);
    for (Index j = 0; j < n; ++j) {
      if (is_tapped(i, j)) taps.signals.push_back(j);
    }
    taps.signals.push_back(sweep.modes + m + 1);
    taps.first.push_back(taps.signals.size());
  }

  std::vector<TaskSums> tasks(sweep.tasks);
  execution.for_each(sweep.tasks, [&](Index t) { tasks[t] = sweep_task(sweep, t, target, taps); });

  // Join the stretches in order: a tap's incoming state adds a multiple of the free response.
  Gradient result;
  Matrix drive = Matrix::Zero(n, sweep.modes + m);
  Matrix readout = Matrix::Zero(p, whole_groups(sweep.readout.cols()));
  Vector tap_states = Vector::Zero(taps.signals.size()), free_states = Vector::Ones(n);
  result.x0 = Vector::Zero(n);
  for (const TaskSums& task : tasks) {
    for (Index o = 0; o < p; ++o) {
      result.cost += sum_lanes(task.squares[o]);
      for (Index j = 0; j < readout.cols(); ++j) {
        readout(o, j) -= 2 * sum_lanes(task.readout[o * readout.cols() + j]);
      }
    }
    for (int lane = 0; lane < kLanes; ++lane) {
      for (Index i = 0; i < n; ++i) {
        const Index last = taps.first[i + 1] - 1;
        const double free = task.taps[last].sum[lane];
        for (Index t = taps.first[i]; t < last; ++t) {
          drive(i, taps.signals[t]) -= 2 * (task.taps[t].sum[lane] + tap_states[t] * free);
          tap_states[t] = sweep.decay[i] * tap_states[t] + task.taps[t].state[lane];
        }
        result.x0[i] -= 2 * free_states[i] * free;
        free_states[i] *= sweep.decay[i];
      }
    }
  }
  result.B = drive.rightCols(m);
  result.C = readout.leftCols(n);
  result.direct = readout.middleCols(sweep.modes, system.direct.cols());
  result.A = result.B * system.B.transpose();
  result.A.noalias() += result.x0 * system.x0.transpose();
  result.A.noalias() -= system.C.transpose() * result.C;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      result.A(i, j) =
          is_tapped(i, j) ? drive(i, j) : result.A(i, j) / (system.poles[i] - system.poles[j]);
    }
  }
  return result;
}

}  // namespace symid
