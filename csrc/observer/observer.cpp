#include "observer.hpp"

namespace symid {

namespace {

constexpr double kSettled = 1e-13;  // the gains are kept once a row changes them by less

StochasticSystems errors_of(const ObservedSystem& system, const ObserverState& state) {
  return {1,
          system.rates.size(),
          system.floor.size(),
          false,
          system.rates.data(),
          system.H.data(),
          system.intensity.data(),
          system.floor.data(),
          state.covariance.data()};
}

[[gnu::always_inline]] inline double dot(const double* a, const double* b, Index size) {
  double sum = 0;
  for (Index i = 0; i < size; ++i) sum += a[i] * b[i];
  return sum;
}

}  // namespace

Observer::Observer(ObservedSystem system, Perturbations perturbations, AlarmRule rule,
                   ObserverState state)
    : n(system.G.rows()),
      N(system.rates.size()),
      m(system.G.cols()),
      p(system.floor.size()),
      r(system.H.rows()),
      k(perturbations.features.size()),
      system_(std::move(system)),
      perturbations_(std::move(perturbations)),
      rule_(std::move(rule)),
      state_(std::move(state)),
      history_(system_, state_.recent),
      kalman_(errors_of(system_, state_), 0),
      step_(state_.recent.steps.tail(1)[0]),
      hold_gains_(system_.rates.unaryExpr([&](double rate) { return hold_gain(rate, step_); })),
      deviations_(Vector::Zero(r)),
      earlier_(r),
      regressors_(Vector::Ones(n + m + 1)),
      distances_(n + m + 1),
      biases_(Vector::Zero(p)),
      of_slopes_(k + 1),
      corrections_(p),
      offsets_(p) {
  kalman_.transition.set(step_);
  find_deviations(0, p);
  correct_covariance();
}

Observer::Step Observer::step_for(Index modes, Index inputs) {
  using O = Observer;
  constexpr Step steps[3][3] = {{&O::step_of<1, 1>, &O::step_of<1, 2>, &O::step_of<1, 3>},
                                {&O::step_of<2, 1>, &O::step_of<2, 2>, &O::step_of<2, 3>},
                                {&O::step_of<3, 1>, &O::step_of<3, 2>, &O::step_of<3, 3>}};
  const bool is_small = 0 < std::min(modes, inputs) && std::max(modes, inputs) <= 3;
  return is_small ? steps[modes - 1][inputs - 1] : &O::step_of<0, 0>;
}

template <Index kModes, Index kInputs>
void Observer::step_of(const Row& row, double* __restrict reading, double* slopes) {
  const Index n = kModes ? kModes : this->n, m = kInputs ? kInputs : this->m;
  const Index N = this->N, p = this->p, r = this->r;
  const bool is_repeat = row.step == step_ && row.is_logged;
  const bool was_settled = state_.is_settled && is_repeat;
  if (!was_settled) predict_covariance(row);
  predict_states(n, m, row);
  if (rule_.largest_bias > 0) find_biases(n + m + 1);

  double *innovations = reading + 2 * r, *spikes = innovations + p;
  double* __restrict z = state_.errors.data();
  bool has_same_outputs = true;
  state_.alarm.remaining -= state_.alarm.remaining > 0;
  for (Index o = 0; o < p; ++o) {
    offsets_[o] = readout(n, m, o, row);
    reading[o] = offsets_[o] + dot(&system_.H(o, 0), z, N);
    const double innovation = innovations[o] = (row.y[o] - reading[o]) / deviations_[o];
    const bool is_read = !std::isnan(row.y[o]);
    const bool is_withheld = is_read && is_spike(rule_, state_.alarm, o, innovation);
    const bool is_present = is_read && !is_withheld;
    if (is_present) accumulate(rule_, state_.alarm, o, innovation, biases_[o]);
    has_same_outputs &= is_present == bool(state_.present[o]);
    state_.present[o] = is_present, spikes[o] = is_withheld;
  }
  spikes[p] = state_.alarm.remaining > 0;

  if (!was_settled || !has_same_outputs) {
    correct_covariance();
    // A node that the outputs hardly show may settle after their gains.
    const double noise = deviations_.head(p).minCoeff();
    state_.is_settled =
        is_repeat && has_same_outputs && kalman_.has_still_gains(kSettled) &&
        ((deviations_ - earlier_).array().abs() <= kSettled * (earlier_.array() + noise)).all();
  }
  for (Index o = 0; o < p; ++o) {
    if (!state_.present[o]) continue;
    const double error = corrections_[o] =
        row.y[o] - (o ? offsets_[o] + dot(&system_.H(o, 0), z, N) : reading[0]);
    for (Index i = 0; i < N; ++i) z[i] += kalman_.gains[o * N + i] * error;
  }
  for (Index o = p; o < r; ++o) reading[o] = readout(n, m, o, row) + dot(&system_.H(o, 0), z, N);
  for (Index o = 0; o < r; ++o) reading[r + o] = deviations_[o];
  if (follows_perturbations_ && k) follow_slopes(slopes);
}

void Observer::predict_covariance(const Row& row) {
  if (row.step != step_) {
    kalman_.transition.set(step_ = row.step);
    for (Index i = 0; i < N && (k || !row.is_logged); ++i) {
      hold_gains_[i] = hold_gain(system_.rates[i], step_);
    }
  }
  double* P = kalman_.covariance();
  kalman_.transition.carry(P);
  for (Index i = 0; i < n && !row.is_logged; ++i) {
    P[i * N + i] += system_.unlogged[i] * hold_gains_[i] * hold_gains_[i];
  }
  std::copy_n(P, N * N, state_.covariance.data());
  earlier_ = deviations_;
  find_deviations(0, p);
}

// Finds the gains of the outputs that are present, and the covariance that they leave.
void Observer::correct_covariance() {
  std::copy_n(state_.covariance.data(), N * N, kalman_.covariance());
  kalman_.take_in(state_.present.data());
  find_deviations(p, r);
}

// Finds the standard deviations of some readouts. An output's is that of its reading.
void Observer::find_deviations(Index first, Index last) {
  const double* P = kalman_.covariance();
  for (Index o = first; o < last; ++o) {
    const double* h = &system_.H(o, 0);
    double variance = 0;
    for (Index j = 0; j < N; ++j) {
      if (h[j]) variance += h[j] * (2 * dot(P + j * N, h, j) + P[j * N + j] * h[j]);
    }
    variance = std::max(variance, 0.0) + (o < p ? system_.floor[o] + 1e-300 : 0);
    deviations_[o] = std::sqrt(variance);
  }
}

[[gnu::always_inline]] inline void Observer::predict_states(Index n, Index m, const Row& row) {
  const double* __restrict decay = kalman_.transition.decay.data();
  double* __restrict x = state_.simulated.data(), * __restrict z = state_.errors.data();
  // A mode that grows would leave x and z far larger than their sum, so its x takes over its z.
  for (Index i = 0; i < n && system_.rates[i] < 0 && !row.simulated; ++i) x[i] += z[i], z[i] = 0;
  for (Index i = 0; i < n; ++i) x[i] *= decay[i];
  for (Index i = 0; i < N; ++i) z[i] *= decay[i];
  history_.push(system_, m, row.step, row.u);
  history_.apply(n, m, x, regressors_.data() + n);
  for (Index i = 0; i < n; ++i) regressors_[i] = x[i];
}

[[gnu::always_inline]] inline void Observer::find_biases(Index count) {
  double* __restrict d = distances_.data();
  for (Index j = 0; j < count; ++j) d[j] = regressors_[j] - rule_.centre[j];
  double shared = 0;
  for (Index i = 0; i < count; ++i) {
    const double along = dot(rule_.leverage.data() + i * count, d, count);
    shared += along * along;
  }
  for (Index o = 0; o < p; ++o) {
    const double trend = dot(&rule_.trends(o, 0), d, count), drift = rule_.drifts[o];
    biases_[o] = std::min(std::sqrt(shared + trend * trend + drift * drift), rule_.largest_bias);
  }
}

// Returns a readout of the simulation.
[[gnu::always_inline]] inline double Observer::readout(Index n, Index m, Index o,
                                                       const Row& row) const {
  if (row.simulated) return row.simulated[o];
  return dot(&system_.H(o, 0), regressors_.data(), n) +
         dot(&system_.direct(o, 0), regressors_.data() + n, m + 1);
}

// Takes each perturbation's effect through the same step and the same gains as the errors. What it
// takes from the last row is held over the step.
void Observer::follow_slopes(double* slopes) {
  const auto& [features, centres, to_states, to_readouts] = perturbations_;
  auto& of_states = state_.slopes;
  for (Index i = 0; i < N; ++i) {
    of_states.row(i) = kalman_.transition.decay[i] * of_states.row(i) +
                       hold_gains_[i] * to_states.row(i).cwiseProduct(state_.features.transpose());
  }
  for (Index j = 0; j < k; ++j) state_.features[j] = regressors_[features[j]] - centres[j];
  const auto find_slopes_of = [&](Index o) {
    of_slopes_.head(k) =
        perturbations_.to_readouts.row(o).transpose().cwiseProduct(state_.features);
    for (Index i = 0; i < N; ++i) {
      if (const double h = system_.H(o, i)) of_slopes_.head(k) += h * of_states.row(i).transpose();
    }
  };
  const auto write = [&](Index first, Index last) {
    for (Index o = first; slopes && o < last; ++o) {
      find_slopes_of(o), std::copy_n(of_slopes_.data(), k, slopes + o * k);
    }
  };
  write(0, p);
  state_.followed += state_.present.any();
  for (Index o = 0; o < p; ++o) {
    if (!state_.present[o]) continue;
    find_slopes_of(o);
    for (Index i = 0; i < N; ++i) {
      of_states.row(i) -= kalman_.gains[o * N + i] * of_slopes_.head(k).transpose();
    }
    of_slopes_[k] = corrections_[o];
    const double weight = 1 / (kalman_.variances[o] + 1e-300);
    for (Index j = 0; j <= k; ++j) {
      state_.information.row(j) += weight * of_slopes_[j] * of_slopes_.transpose();
    }
  }
  write(p, r);
}

void Observer::follow_perturbations(bool follows) {
  if (!(follows_perturbations_ = follows)) state_.slopes.setZero(), state_.features.setZero();
}

ObserverState Observer::state() const {
  ObserverState found = state_;
  found.recent = history_.recent();
  found.covariance.triangularView<Eigen::StrictlyUpper>() = state_.covariance.transpose();
  return found;
}

}  // namespace symid
