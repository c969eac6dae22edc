// Simulation on irregular time stamps. The input is a straight line over each step, which is exact.
#pragma once

#include <array>

#include "../base/execution.hpp"
#include "exact_step.hpp"

namespace symid {

namespace detail {

// Rows whose outputs are wanted. Their run begins earlier: from x0 at row 0, and else from rest.
struct Stretch {
  Index warm_up, first, end;
};

// A record that is far longer than the system's memory is cut, so that threads can share it. The
// cuts do not depend on their number.
inline std::vector<Stretch> stretches(const Vector& rates, const Course& course, Index rows) {
  std::vector<Stretch> found{{0, 0, rows}};
  if (rows < 1 << 17 || !(rates.minCoeff() > 0)) return found;
  const double memory = 46 / rates.minCoeff();  // in which a state falls to 1e-20
  const double span = course.duration(rows);
  Index count = 1;
  while (count < 64 && rows >> 16 >= 2 * count && span > 16 * count * memory) count *= 2;
  for (Index k = 1; k < count; ++k) {
    const Index first = rows * k / count, earliest = first - rows / count / 4;
    Index row = first;
    double elapsed = 0;
    while (!(elapsed >= memory) && row > earliest) {
      course.after(--row, [&](Index piece) { elapsed += course.steps[piece]; });
    }
    if (elapsed >= memory) found.back().end = first, found.push_back({row, first, rows});
  }
  return found;
}

// kPacks is the number of packs that hold the modes, or 0 for any.
template <Index kPacks>
void follow_course(const ModalSystem& continuous, const Channels& u, const Course& course,
                   const Stretch& rows, double* __restrict y_hat, Execution& execution) {
  const Index m = u.count(), p = continuous.C.rows();
  const Index packs = kPacks ? kPacks : ceil_div(continuous.poles.size(), kLanes);
  const RowMajorMatrix direct = continuous.direct;
  std::vector<Pack> G, H, states = packed(continuous.x0);
  if (rows.warm_up) states.assign(packs, Pack{});
  for (Index c = 0; c < m; ++c) {
    for (const Pack& pack : packed(continuous.B.col(c))) G.push_back(pack);
  }
  for (Index o = 0; o < p; ++o) {
    for (const Pack& pack : packed(continuous.C.row(o))) H.push_back(pack);
  }
  const auto drive = [&, G = G.data()](const double* inputs, Index i) {
    Pack sum = G[i] * inputs[0];
    for (Index c = 1; c < m; ++c) sum += G[c * packs + i] * inputs[c];
    return sum;
  };
  std::array<Pack, kPacks> in_registers;
  std::copy_n(states.begin(), kPacks, in_registers.begin());
  Pack* x = kPacks ? in_registers.data() : states.data();
  ExactStep step(continuous.poles, course);
  for (Index k = rows.warm_up; k < rows.end; ++k) {
    if (k % 4096 == 0) execution.check();
    for (Index o = 0; o < p && k >= rows.first; ++o) {
      Pack by_modes = H[o * packs] * x[0];
      for (Index i = 1; i < packs; ++i) by_modes += H[o * packs + i] * x[i];
      const double *weights = &direct(o, 0), *inputs = u.data + k * m;
      double sum = weights[m];
      for (Index c = 0; c < m; ++c) sum += weights[c] * inputs[c];
      y_hat[k * p + o] = sum + sum_lanes(by_modes);
    }
    for (auto [piece, end] = course.pieces_after(k); piece < end; ++piece) {
      step.set(piece);
      for (Index i = 0; i < packs; ++i) {
        const Pack first = drive(course.first.data + piece * m, i);
        Pack added = step.gain[i] * first;
        if (course.has_ramps())
          added += step.ramp[i] * (drive(course.last.data + piece * m, i) - first);
        x[i] += step.change[i] * x[i] + added;
      }
    }
  }
}

}  // namespace detail

// dx/dt = -diag(rates) x + G course,  y = H x + direct [u; 1]. Writes K x p to y_hat. The inputs
// are read as they are stored.
inline void simulate_irregular(const ModalSystem& continuous, const Channels& u,
                               const Course& course, double* y_hat, Execution& execution) {
  if (!continuous.poles.size()) {  // a static system runs with one silent mode
    const ModalSystem padded{Vector::Ones(1), Matrix::Zero(1, u.count()),
                             Matrix::Zero(continuous.C.rows(), 1), continuous.direct,
                             Vector::Zero(1)};
    return simulate_irregular(padded, u, course, y_hat, execution);
  }
  constexpr std::array by_packs{detail::follow_course<0>, detail::follow_course<1>,
                                detail::follow_course<2>};
  const std::size_t packs = ceil_div(continuous.poles.size(), kLanes);
  const auto follow = by_packs[packs < by_packs.size() ? packs : 0];
  const auto cut = detail::stretches(continuous.poles, course, u.rows);
  execution.for_each(cut.size(),
                     [&](Index k) { follow(continuous, u, course, cut[k], y_hat, execution); });
}

}  // namespace symid
