// The pass that takes any rows: irregular ones, or only some of a uniform record.
//
// Its work is the outer products of the features, so it keeps those few. Proxies stand for the slow
// filters, and a free response is dropped once it has died away.
#pragma once

#include <optional>

#include "../base/row_gram.hpp"
#include "../simulation/exact_step.hpp"
#include "gram.hpp"
#include "proxies.hpp"

namespace symid {

namespace detail {

// Many equal steps at once, under inputs that are held:  x+ = x + change_L x + sum of gain_j u_j.
// That takes one multiply-add for each filter and row, and keeps the sums in registers.
class Leaps {
 public:
  static constexpr Index kLongest = 64;

  static bool can_follow(const Course& course, Index rows) {
    return !course.ends && !course.has_ramps() &&
           std::equal(course.steps + 1, course.steps + rows, course.steps);
  }

  explicit Leaps(const ExactStep& step) {
    for (std::size_t i = 0; i < step.change.size(); ++i) {
      Pack change{};
      for (Index age = 0; age < kLongest; ++age) {
        gains_.push_back(step.gain[i] + change * step.gain[i]);
        changes_.push_back(change += step.change[i] + change * step.change[i]);
      }
    }
  }

  // Over `count` rows from `first` on.
  void drive(Pack* x, Index packs, const Channels& u, Index channel, Index first,
             Index count) const {
    double by_age[kLongest + 3];
    const double *values = u.data + channel, shift = u.shift[channel], scale = u.scale[channel];
    for (Index age = 0, m = u.count(); age < count; ++age) {
      by_age[age] = (values[(first + count - 1 - age) * m] - shift) * scale;
    }
    std::fill_n(by_age + count, 3, 0.0);
    fade(x, packs, count);
    for (Index i = 0; i < packs; ++i) {
      Pack sums[4] = {};
      for (Index age = 0; age < count; age += 4) {
        SYMID_UNROLLED for (int k = 0; k < 4; ++k) {
          sums[k] += gains_[i * kLongest + age + k] * by_age[age + k];
        }
      }
      x[i] += (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
  }

  void fade(Pack* x, Index packs, Index count) const {
    for (Index i = 0; i < packs; ++i) x[i] += changes_[i * kLongest + count - 1] * x[i];
  }

 private:
  std::vector<Pack> gains_, changes_;
};

// The features of one row after another. In whole packs they are: the filters of each input, z, and
// last the free responses.
class FeatureRow {
 public:
  FeatureRow(const Vector& rates, const Channels& u, const Channels& y, const Course& course)
      : rates_(rates),
        u_(u),
        y_(y),
        course_(course),
        proxies_(rates, span(rates, course, u.rows)),
        step_(proxies_.exponents, course),
        m_(u.count()),
        packs_(step_.change.size()),
        statics_(m_ * packs_),
        free_(statics_ + ceil_div(m_ + 1 + y.count(), kLanes)),
        alive_(packs_),
        row_(free_) {
    for (const Pack& ones : packed(Vector::Ones(proxies_.exponents.size()))) row_.push_back(ones);
  }

  Index packs() const { return row_.size(); }

  void allow_leaps() {
    if (Leaps::can_follow(course_, u_.rows)) step_.set(0), leaps_.emplace(step_);
  }

  void move_to(Index row, Execution& execution) {
    while (k_ < row) {
      const Index count = leaps_ ? std::min(Leaps::kLongest, row - k_) : 1;
      count > 2 ? leap(count) : step();
      if (k_ < due_) continue;
      due_ = k_ + 256;
      execution.check();
      while (alive_ > 1 && largest_lane(row_[free_ + alive_ - 1]) < 1e-20) {
        row_[free_ + --alive_] = Pack{};
      }
    }
  }

  void add_to(RowGram& products) {
    Pack* features = products.next_row(free_ + alive_);
    std::copy(row_.begin(), row_.end(), features);
    read_statics(u_, y_, k_, reinterpret_cast<double*>(features + statics_), is_complete_);
  }

  // The `products` in terms of the requested filters.
  Matrix gram(RowGram& products) const {
    products.add_waiting();
    const std::vector<Index> places = this->places();
    const Index size = places.size(), requested = (m_ + 1) * (rates_.size() + 1) + y_.count();
    Matrix half(requested, size), whole(requested, requested);
    Vector column(size);
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i < size; ++i) column[i] = products(places[i], places[j]);
      expand(column, &half(0, j));
    }
    for (Index j = 0; j < requested; ++j) expand(column = half.row(j), &whole(0, j));
    return whole;
  }

  // The requested filters and their free responses, r x (m + 1).
  Matrix states() const {
    const std::vector<Index> places = this->places();
    Vector working((m_ + 1) * proxies_.exponents.size());
    for (Index i = 0; i < working.size(); ++i) {
      working[i] = row_[places[i] / kLanes][places[i] % kLanes];
    }
    Matrix requested(rates_.size(), m_ + 1);
    expand(working, requested.data());
    return requested;
  }

  // Whether every row that was added had all its outputs.
  bool is_complete() const { return is_complete_; }

 private:
  static double span(const Vector& rates, const Course& course, Index rows) {
    const double duration = course.duration(rows);
    return duration > 0 ? duration : 1 / rates.maxCoeff();
  }

  void step() {
    const Index packs = packs_, alive = alive_;
    Pack* const row = row_.data();
    course_.after(k_++, [&](Index piece) {
      step_.set(piece);
      const Pack *change = step_.change.data(), *gain = step_.gain.data();
      for (Index c = 0; c < m_; ++c) {
        Pack* x = row + c * packs;
        const double first = course_.first(piece, c);
        for (Index i = 0; i < packs; ++i) x[i] += change[i] * x[i] + gain[i] * first;
        if (!course_.has_ramps()) continue;
        const double rise = course_.last(piece, c) - first;
        for (Index i = 0; i < packs; ++i) x[i] += step_.ramp[i] * rise;
      }
      Pack* free = row + free_;
      for (Index i = 0; i < alive; ++i) free[i] += change[i] * free[i];
    });
  }

  void leap(Index count) {
    for (Index c = 0; c < m_; ++c) {
      leaps_->drive(&row_[c * packs_], packs_, course_.first, c, k_, count);
    }
    leaps_->fade(&row_[free_], alive_, count);
    k_ += count;
  }

  // Returns the places in a row of the working features in the order of gram.hpp.
  std::vector<Index> places() const {
    std::vector<Index> found;
    for (Index c = 0; c <= m_; ++c) {
      const Index first = (c < m_ ? c * packs_ : free_) * kLanes;
      for (Index i = 0; i < proxies_.exponents.size(); ++i) found.push_back(first + i);
    }
    for (Index s = 0; s <= m_ + y_.count(); ++s) found.push_back(statics_ * kLanes + s);
    return found;
  }

  // Turns the working filters into the requested ones, which have unit gain. `working` has the
  // filters of each input, then the free responses, and then anything else.
  void expand(const Vector& working, double* requested) const {
    const Index r = rates_.size(), w = proxies_.exponents.size();
    for (Index c = 0; c <= m_; ++c) {
      proxies_.expand(&working[c * w], r, requested + c * r);
      for (Index i = 0; i < r && c < m_; ++i) requested[c * r + i] *= rates_[i];
    }
    std::copy(working.begin() + (m_ + 1) * w, working.end(), requested + (m_ + 1) * r);
  }

  const Vector& rates_;
  const Channels &u_, &y_;
  const Course& course_;
  const Proxies proxies_;
  ExactStep step_;
  std::optional<Leaps> leaps_;
  const Index m_, packs_;       // the inputs, and the packs of each
  const Index statics_, free_;  // the packs at which those begin
  Index alive_;                 // packs of free responses
  std::vector<Pack> row_;
  Index k_ = 0, due_ = 0;  // the present row, and that of the next look for what has died away
  bool is_complete_ = true;
};

}  // namespace detail

// Sums over all rows. The rates ascend.
inline FeatureSums accumulate_gram(const Vector& rates, const Channels& u, const Channels& y,
                                   const Course& course, Execution& execution) {
  const FlushSubnormals flush;
  detail::FeatureRow row(rates, u, y, course);
  RowGram products(row.packs());
  for (Index k = 0; k < u.rows; ++k) {
    row.add_to(products);
    row.move_to(k + 1, execution);
  }
  return {row.gram(products), row.states(), largest_differences(y, 0), row.is_complete()};
}

// The Gram matrix of each set of rows, from one run of the filters. A set's rows ascend.
inline std::vector<Matrix> grams_of_rows(const Vector& rates, const Channels& u, const Channels& y,
                                         const Course& course, std::vector<RowRange> sets,
                                         Execution& execution) {
  const FlushSubnormals flush;
  detail::FeatureRow row(rates, u, y, course);
  row.allow_leaps();
  std::vector<RowGram> products;
  while (products.size() < sets.size()) products.emplace_back(row.packs());
  const auto next = [&](const RowRange& set) { return set.first < set.last ? *set.first : u.rows; };
  while (true) {
    Index k = u.rows;
    for (const RowRange& set : sets) k = std::min<Index>(k, next(set));
    if (k == u.rows) break;
    row.move_to(k, execution);
    for (std::size_t s = 0; s < sets.size(); ++s) {
      if (next(sets[s]) == k) row.add_to(products[s]), ++sets[s].first;
    }
  }
  std::vector<Matrix> grams;
  for (RowGram& each : products) execution.check(), grams.push_back(row.gram(each));
  return grams;
}

}  // namespace symid
