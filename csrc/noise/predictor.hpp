// The half of the Kalman filter that depends on the values. See gains.hpp for the other.
#pragma once

#include <array>
#include <utility>
#include <vector>

#include "adjoint.hpp"
#include "gains.hpp"

namespace symid {

// The one-step predictor of the hypotheses in one group of lanes.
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
    static constexpr std::array plain{&P::rows<0>, &P::rows<0>, &P::rows<2>, &P::rows<3>,
                                      &P::rows<4>, &P::rows<5>, &P::rows<6>};
    static constexpr std::array with_flows{&P::rows<0>, &P::rows<2, 1>, &P::rows<4, 2>,
                                           &P::rows<6, 3>};
    const auto pick = [](const auto& table, std::size_t k) {
      return table[k < table.size() ? k : 0];
    };
    const Index flows = filter_.transition.flows;
    const auto method = flows ? pick(with_flows, flows) : pick(plain, filter_.n);
    (this->*method)(y, first, end, innovations, stride);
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
    const auto& step = filter_.transition;
    for (Index i = 0; i < step.flows; ++i) added_[i] += step.passed[i] * x_[step.flows + i];
    for (Index i = 0; i < step.n; ++i) x_[i] *= step.decay[i];
    for (Index i = 0; i < modes_; ++i) x_[i] += added_[i], added_[i] = Pack{};
  }

  // One hypothesis as it stands, on a grid.
  FrozenPredictor frozen(int lane) const {
    const Transition<Pack>& step = filter_.transition;
    const Index n = step.n, p = filter_.p;
    const auto own = [lane](const std::vector<Pack>& packs, Index rows, Index columns) {
      return in_lane(packs, lane, rows, columns, columns);
    };
    return {own(filter_.H, p, n).transpose(),
            own(filter_.gains, p, n).transpose(),
            own(B_, n, m_),
            own(direct_, p, m_ + 1).transpose(),
            own(step.decay, n, 1),
            own(step.passed, step.flows, 1),
            own(x_, n, 1)};
  }

 private:
  using Strides = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
  using Lane = Eigen::Map<Matrix, 0, Strides>;

  // kStates is the number of states, which then stay in registers, or 0 for any.
  // kFlows is the number of flows among those.
  template <Index kStates, Index kFlows = 0>
  void rows(const Series& y, Index first, Index end, Pack* __restrict innovations, Index stride) {
    const Index n = kStates ? kStates : filter_.n, m = m_, p = filter_.p;
    const Transition<Pack>& step = filter_.transition;
    const Pack *decay = step.decay.data(), *passed = step.passed.data(), *B = B_.data();
    const Index flows = kStates ? kFlows : step.flows;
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
          for (Index i = 0; i < n - flows; ++i) (i % 2 ? rest : innovation) -= H[i] * x[i];
        } else {
          rest = -seen_by(o, x);
        }
        innovation += rest;
        for (Index i = 0; i < n; ++i) x[i] += gain[i] * innovation;
        *innovations = innovation, innovations += stride;
      }
      if (!inputs_.grid) continue;
      for (Index i = 0; i < n - flows; ++i) driven[i] = B[i * m] * u[0];
      for (Index c = 1; c < m; ++c) {
        for (Index i = 0; i < (kStates ? n - flows : modes_); ++i) driven[i] += B[i * m + c] * u[c];
      }
      for (Index i = 0; i < flows; ++i) driven[i] += passed[i] * x[flows + i];
      for (Index i = 0; i < n - flows; ++i) x[i] = decay[i] * x[i] + driven[i];
      for (Index i = n - flows; i < n; ++i) x[i] *= decay[i];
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
  static Lane in_lane(const std::vector<Pack>& packs, int lane, Index rows, Index columns,
                      Index stride) {
    double* first = const_cast<double*>(reinterpret_cast<const double*>(packs.data())) + lane;
    return Lane(first, rows, columns, Strides(kLanes, stride * kLanes));
  }

  void sample(int lane, const Inputs& inputs) {
    auto B = in_lane(B_, lane, modes_, m_, m_), x0 = in_lane(x_, lane, modes_, 1, 1);
    auto direct = in_lane(direct_, lane, filter_.p, m_ + 1, m_ + 1);
    ModalSystem continuous{in_lane(filter_.transition.rates, lane, modes_, 1, 1), B,
                           in_lane(filter_.H, lane, filter_.p, modes_, filter_.n), direct, x0};
    const ModalSystem system = inputs.grid->sampled(std::move(continuous), inputs.u.data);
    B = system.B, direct = system.direct, x0 = system.x0;
  }

  const KalmanGains<Pack>& filter_;
  const Inputs& inputs_;
  const Index group_, m_, modes_;
  std::vector<Pack> B_, direct_, x_, added_;
};

}  // namespace symid
