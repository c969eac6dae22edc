// A network whose parts vary, row by row, with a variant of it in each lane.
//
// A step freezes the factors, which leaves a linear network. What their change over the step, and
// that of the inputs, does to the flows is then added as a ramp (Cox and Matthews's ETD2RK). Steps
// are halved until that correction is reliable. All variants take the same ones, so that their
// differences are derivatives.
#pragma once

#include <algorithm>
#include <utility>

#include "constant_rows.hpp"
#include "factor.hpp"
#include "propagator.hpp"

namespace symid {

// The variants from `first` on. kStates is their number of states, or 0 for any.
template <Index kStates>
class Stepper {
 public:
  Stepper(const VaryingNetwork& network, const Variants& all, Index first)
      : network_(network),
        weights_(gathered<Pack>(all.weights, all.count, network.branches.size(), first)),
        amplitudes_(gathered<Pack>(all.amplitudes, all.count, network.waves.size(), first)),
        capacitances_(gathered<Pack>(all.capacitances, all.count, n(), first)),
        z_(gathered<Pack>(all.states, all.count, n(), first)),
        conductances_(weights_),
        load_(n()),
        ramp_(n()),
        move_(n()),
        second_(n()),
        saved_(n()),
        factors_(network.factors.begin(), network.factors.end()),
        earlier_(factors_.size()),
        stepping_(capacitances_),
        settling_(capacitances_) {
    z_.resize(n() + network.inputs + network.levels + 1);
    for (Index i = 0; i < n(); ++i) has_instant_nodes_ |= capacitances_[i][0] == 0;
    for (const Factor& factor : factors_) {
      for (Index place : factor.reads) {
        is_nonlinear_ |= place < n();
        const bool is_input = n() <= place && place < n() + network.inputs;
        if (is_input) inputs_in_factors_.push_back(place - n());
      }
    }
  }

  // To the equilibrium with these inputs, or as near as a time `span` takes it.
  void settle_at(const double* inputs, const double* waves, double span) {
    set_inputs(inputs), set_waves(waves);
    settle(span);
  }

  // To a row. Nodes without capacitance follow its inputs at once.
  void arrive(const double* inputs, const double* waves, double instant) {
    set_inputs(inputs);
    if (!has_arrived_ || Index(amplitudes_.size()) > network_.levels) set_waves(waves);
    if (has_instant_nodes_) settle(instant);
    update_factors();
    has_arrived_ = is_at_row_ = true;
  }

  Pack output(Index o) const {
    Pack sum{};
    for (const auto& [place, value] : network_.direct[o]) sum += value * z_[place];
    for (const auto& [b, value] : network_.sensed[o]) sum += value * flow(b);
    return sum;
  }

  void nudge(const double* gains, Pack size) {
    for (Index i = 0; i < n(); ++i) z_[i] += gains[i] * size;
  }

  // Over one piece of the course. The leader writes the shares of it that the others are to take.
  void follow(const Course& course, Index piece, double instant, std::vector<double>& shares,
              bool is_leader) {
    const double h = course.steps[piece];
    const bool has_inputs = std::exchange(is_at_row_, false) && !course.ends;  // then they are held
    if (!is_nonlinear_ && !course.has_ramps()) {
      if (!has_inputs) set_inputs(course.first.data + piece * network_.inputs), update_factors();
      return step(stepping_, h);
    }
    if (is_leader) shares.clear();
    double done = 0, share = std::min(2 * latest_share_, 1.0);
    for (std::size_t taken = 0, attempts = 0; done < 1; ++attempts) {
      share = is_leader ? std::min(share, 1 - done) : shares[taken];
      set_inputs(course, piece, done);
      if (has_instant_nodes_ && is_nonlinear_) settle(instant);
      std::copy_n(z_.begin(), n(), saved_.begin());
      const double error = corrected_step(course, piece, done + share, share * h);
      // The shortest step grows with the attempts, which bounds the work at wild values.
      if (is_leader && error > 1 && share * (1 << 16 >> std::min<int>(attempts / 32, 16)) > 1) {
        std::copy_n(saved_.begin(), n(), z_.begin());
        share /= 2;
        continue;
      }
      if (is_leader) shares.push_back(latest_share_ = share);
      done += share, ++taken;
      if (!(error > 0.125) || attempts % 32 == 31) share *= 2;
    }
  }

  // Returns the end of the rows from `first` over which only the inputs change, and those are held.
  // It is zero unless the network then has constant coefficients, and is small.
  Index end_of_constant_rows(const SteppedRows& rows, Index first) const {
    const Course& course = rows.course;
    if (!kStates || is_nonlinear_ || has_instant_nodes_) return 0;
    if (course.ends || course.has_ramps() || rows.nudges.values) return 0;
    const Index m = network_.inputs;
    const double h = course.steps[first], *u = rows.u.data;
    for (Index end = first; end < rows.u.rows; ++end) {
      if (!(std::abs(course.steps[end] - h) < 1e-9 * h)) return end;
      for (Index c : inputs_in_factors_) {
        if (u[end * m + c] != u[first * m + c]) return end;
      }
    }
    return rows.u.rows;
  }

  // Finds the sampled system of such rows, from here and of length h. All is linear in z, so unit
  // vectors give the slopes.
  void find_coefficients(double h, ConstantRows<kStates>& into) {
    prepare(stepping_, h);
    Pack* column = into.coefficients.data();
    const auto respond = [&] {
      net_flows(load_.data());
      stepping_.move(0, load_.data(), move_.data());
      for (Index r = 0; r < n() + network_.outputs; ++r) {
        column[r * into.columns()] = r < n() ? move_[r] : output(r - n());
      }
      ++column;
    };
    spare_z_.assign(z_.size(), Pack{});
    z_.swap(spare_z_);
    const auto probe = [&](Index place, Pack size) {
      z_[place] = size, respond(), z_[place] = Pack{};
    };
    const Index levels = n() + network_.inputs;
    for (Index place = 0; place < levels; ++place) probe(place, broadcast(1));
    for (std::size_t w = network_.levels; w < amplitudes_.size(); ++w) {
      probe(levels + network_.waves[w], amplitudes_[w]);
    }
    z_.swap(spare_z_);
    respond();
  }

  void move_by(const ConstantRows<kStates>& rows) {
    for (Index i = 0; i < kStates; ++i) z_[i] += rows.moved[i];
  }

  // The first factor that is negative or not finite in lane 0, or -1.
  Index wrong_factor() const {
    for (std::size_t f = 0; f < factors_.size(); ++f) {
      if (factors_[f].is_wrong) return f;
    }
    return -1;
  }

  double state(Index i, Index lane) const { return z_[i][lane]; }

 private:
  static constexpr double kTolerance = 2e-6;  // of a swing, in one step

  Index n() const { return kStates ? kStates : network_.states; }

  void set_inputs(const double* inputs) {
    for (Index c = 0; c < network_.inputs; ++c) z_[n() + c] = broadcast(inputs[c]);
  }

  void set_inputs(const Course& course, Index piece, double share) {
    for (Index c = 0, at = piece * network_.inputs; c < network_.inputs; ++c, ++at) {
      const double first = course.first.data[at], last = course.last.data[at];
      z_[n() + c] = broadcast(share < 1 ? first + share * (last - first) : last);
    }
  }

  void set_waves(const double* waves) {
    Pack* levels = &z_[n() + network_.inputs];
    std::fill_n(levels, network_.levels, Pack{});
    for (std::size_t w = 0; w < amplitudes_.size(); ++w) {
      levels[network_.waves[w]] += amplitudes_[w] * waves[w];
    }
  }

  void update_factors() {
    bool has_changed = false;
    for (Factor& factor : factors_) has_changed |= factor.update(z_.data());
    for (std::size_t b = 0; has_changed && b < weights_.size(); ++b) {
      const auto [plus, minus, f] = network_.branches[b];
      if (f < 0) continue;
      const Pack conductance = weights_[b] * factors_[f].value;
      const bool is_in_matrix = std::min(plus, minus) < n();
      version_ += is_in_matrix && !is_equal(conductance, conductances_[b]);
      conductances_[b] = conductance;
    }
  }

  Pack flow(Index b) const {
    return conductances_[b] * (z_[network_.branches[b].plus] - z_[network_.branches[b].minus]);
  }

  // The flow into each node.
  void net_flows(Pack* __restrict into) {
    for (Index i = 0; i < n(); ++i) {
      Pack sum{};
      for (const auto& [b, value] : network_.leaves[i]) sum -= value * flow(b);
      into[i] = sum;
    }
  }

  void prepare(Propagator<kStates>& propagator, double h) {
    propagator.prepare(h, version_, [&](Pack* K) {
      for (Index i = 0; i < n(); ++i) {
        for (const auto& [b, value] : network_.leaves[i]) {
          const Branch& branch = network_.branches[b];
          if (branch.plus < n()) K[i * n() + branch.plus] += value * conductances_[b];
          if (branch.minus < n()) K[i * n() + branch.minus] -= value * conductances_[b];
        }
      }
    });
  }

  // Takes that `share` of a step of length h, with the factors and the inputs as they are.
  void step(Propagator<kStates>& propagator, double h, double share = 1) {
    prepare(propagator, h);
    net_flows(load_.data());
    propagator.move(0, load_.data(), move_.data());
    for (Index i = 0; i < n(); ++i) z_[i] += share * move_[i];
  }

  // Returns its error over the tolerance: the correction, times the factors' relative change.
  double corrected_step(const Course& course, Index piece, double end, double h) {
    update_factors();
    for (std::size_t f = 0; f < factors_.size(); ++f) earlier_[f] = factors_[f].value[0];
    step(stepping_, h);
    correct(course, piece, end, move_.data());
    for (Index i = 0; i < n(); ++i) z_[i] += move_[i];
    if (is_nonlinear_) correct_again(course, piece, end);
    double change = 0;
    for (std::size_t f = 0; f < factors_.size(); ++f) {
      const double now = factors_[f].value[0];
      change =
          std::max(change, std::abs(now - earlier_[f]) / (std::max(now, earlier_[f]) + 1e-300));
    }
    return change * largest_move() / kTolerance;
  }

  // The move from taking the inputs and the factors to where they are at that `end` of the step.
  void correct(const Course& course, Index piece, double end, Pack* move) {
    net_flows(load_.data());
    set_inputs(course, piece, end), update_factors();
    net_flows(ramp_.data());
    for (Index i = 0; i < n(); ++i) ramp_[i] -= load_[i];
    stepping_.move(1, ramp_.data(), move);
  }

  // At a fast node a correction changes the factors again, by a share that no shorter step reduces.
  // The series of corrections is summed as a geometric one (Aitken).
  void correct_again(const Course& course, Index piece, double end) {
    correct(course, piece, end, second_.data());
    Pack along{}, length = broadcast(1e-300);
    for (Index i = 0; i < n(); ++i) {
      const Pack scaled = move_[i] * (1 / (network_.swings[i] * network_.swings[i]));
      along += scaled * second_[i], length += scaled * move_[i];
    }
    const Pack sum = length / larger(length - along, length / 2);
    for (Index i = 0; i < n(); ++i) z_[i] += sum * second_[i];
  }

  // Where factors depend on the nodes this is a fixed-point iteration, damped until it contracts.
  void settle(double h) {
    double share = 1, before = INFINITY;
    for (int round = 0; round < 200; ++round) {
      update_factors();
      step(settling_, h, share);
      const double moved = largest_move();
      if (!is_nonlinear_ || !(moved > 1e-12)) return;
      if (moved > (1 - share / 4) * before) share = std::max(share / 2, 1.0 / 16);
      before = moved;
    }
  }

  double largest_move() const {
    double largest = 0;
    for (Index i = 0; i < n(); ++i) {
      largest = std::max(largest, std::abs(move_[i][0]) / network_.swings[i]);
    }
    return largest;
  }

  const VaryingNetwork& network_;
  const std::vector<Pack> weights_, amplitudes_, capacitances_;
  std::vector<Pack> z_, conductances_, load_, ramp_, move_, second_, saved_, spare_z_;
  std::vector<Index> inputs_in_factors_;
  std::vector<Factor> factors_;
  std::vector<double> earlier_;  // their values at the beginning of a step
  Propagator<kStates> stepping_, settling_;
  Index version_ = 0;  // of the conductance matrix
  double latest_share_ = 1;
  bool has_instant_nodes_ = false, is_nonlinear_ = false, has_arrived_ = false, is_at_row_ = false;
};

}  // namespace symid
