// The pass that takes any rows: irregular ones, or only some of a uniform record.
//
// Its work is the outer products of the features, so it keeps those few. Proxies stand for the slow
// filters, and a free response is dropped once it has died away.
#pragma once

#include <optional>

#include "../simulation/exact_step.hpp"
#include "gram.hpp"
#include "proxies.hpp"

namespace symid {

namespace detail {

// The sum of the outer products of rows with themselves, in its lower triangle.
class OuterProducts {
 public:
  explicit OuterProducts(Index packs)
      : stride_(ceil_div(packs, kWide) * kWide),
        rows_(kDepth * stride_),
        sums_(stride_ * stride_ * kLanes) {}

  Pack* next_row() { return &rows_[filled_++ * stride_]; }
  bool is_full() const { return filled_ == kDepth; }

  // The rows so far, of which only the first `packs` hold anything.
  void add(Index packs) {
    for (Index i = 0; i < packs && filled_; i += kWide) {
      const Index columns = std::min(i + kWide, packs) * kLanes;
      for (Index j = 0; j < columns; j += kTall) add_tile(i, j);
    }
    filled_ = 0;
  }

  double operator()(Index i, Index j) const {
    return i < j ? (*this)(j, i) : sums_[j * stride_ + i / kLanes][i % kLanes];
  }

 private:
  static constexpr Index kDepth = 96, kWide = 3, kTall = kLanes;

  void add_tile(Index i, Index j) {
    Pack sum[kTall][kWide] = {};
    const Pack* row = rows_.data();
    for (Index k = 0; k < filled_; ++k, row += stride_) {
      const double* values = reinterpret_cast<const double*>(row) + j;
      SYMID_UNROLLED for (int b = 0; b < kTall; ++b) {
        SYMID_UNROLLED for (int a = 0; a < kWide; ++a) sum[b][a] += values[b] * row[i + a];
      }
    }
    SYMID_UNROLLED for (int b = 0; b < kTall; ++b) {
      SYMID_UNROLLED for (int a = 0; a < kWide; ++a) sums_[(j + b) * stride_ + i + a] += sum[b][a];
    }
  }

  const Index stride_;  // packs in a row
  std::vector<Pack> rows_, sums_;
  Index filled_ = 0;
};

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

// From the working filters to the requested ones, which have unit gain. `working` has the filters
// of each input, then the free responses, and then anything else.
inline void expand_features(const Proxies& proxies, const Vector& rates, Index m,
                            const Vector& working, double* requested) {
  const Index r = rates.size(), w = proxies.exponents.size();
  for (Index c = 0; c <= m; ++c) {
    proxies.expand(&working[c * w], r, requested + c * r);
    for (Index i = 0; i < r && c < m; ++i) requested[c * r + i] *= rates[i];
  }
  std::copy(working.begin() + (m + 1) * w, working.end(), requested + (m + 1) * r);
}

}  // namespace detail

// Sums over the rows that are `wanted`, or over all if that is null. The rates ascend.
inline FeatureSums accumulate_gram(const Vector& rates, const Channels& u, const Channels& y,
                                   const Course& course, const bool* wanted, Execution& execution) {
  using namespace detail;
  const FlushSubnormals flush;
  const double span =
      Eigen::Map<const Vector>(course.steps, course.pieces_after(u.rows - 1).second).sum();
  const Proxies proxies(rates, span > 0 ? span : 1 / rates.maxCoeff());
  const Index r = rates.size(), w = proxies.exponents.size(), m = u.count(), q = m + 1 + y.count();

  // A row is, in whole packs: the filters of each input, z, and last the free responses.
  const Index packs = ceil_div(w, kLanes), statics = m * packs,
              free = statics + ceil_div(q, kLanes);
  std::vector<Pack> row(free);
  for (const Pack& ones : packed(Vector::Ones(w))) row.push_back(ones);
  Index alive = packs;
  OuterProducts products(row.size());
  ExactStep step(proxies.exponents, course);
  FeatureSums result{Matrix((m + 1) * r + q, (m + 1) * r + q), Matrix(r, m + 1), {}};
  std::optional<Leaps> leaps;  // over the rows that are not wanted
  if (wanted && Leaps::can_follow(course, u.rows)) step.set(0), leaps.emplace(step);
  for (Index k = 0, count, due = 4095; k < u.rows; k += count) {
    if (!wanted || wanted[k]) {
      Pack* features = products.next_row();
      std::copy(row.begin(), row.end(), features);
      read_statics(u, y, k, reinterpret_cast<double*>(features + statics), result.complete);
    }
    if (products.is_full() || k >= due) {
      if (k >= due) due += 4096;
      execution.check();
      products.add(free + alive);
      while (alive > 1 && largest_lane(row[free + alive - 1]) < 1e-20) row[free + --alive] = Pack{};
    }
    const Index most = leaps ? std::min(Leaps::kLongest, u.rows - k) : 1;
    for (count = 1; count < most && !wanted[k + count];) ++count;
    if (count > 2) {
      for (Index c = 0; c < m; ++c) leaps->drive(&row[c * packs], packs, course.first, c, k, count);
      leaps->fade(&row[free], alive, count);
      continue;
    }
    count = 1;
    course.after(k, [&](Index piece) {
      step.set(piece);
      const Pack *change = step.change.data(), *gain = step.gain.data();
      for (Index c = 0; c < m; ++c) {
        Pack* x = &row[c * packs];
        const double first = course.first(piece, c);
        for (Index i = 0; i < packs; ++i) x[i] += change[i] * x[i] + gain[i] * first;
        if (!course.has_ramps()) continue;
        const double rise = course.last(piece, c) - first;
        for (Index i = 0; i < packs; ++i) x[i] += step.ramp[i] * rise;
      }
      for (Index i = 0; i < alive; ++i) row[free + i] += change[i] * row[free + i];
    });
  }
  products.add(free + alive);

  std::vector<Index> places;  // in a row, of the working features in the order of gram.hpp
  for (Index c = 0; c <= m; ++c) {
    for (Index i = 0; i < w; ++i) places.push_back((c < m ? c * packs : free) * kLanes + i);
  }
  for (Index s = 0; s < q; ++s) places.push_back(statics * kLanes + s);
  const Index size = places.size();
  Matrix half(result.sums.rows(), size);
  Vector column(size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) column[i] = products(places[i], places[j]);
    expand_features(proxies, rates, m, column, &half(0, j));
  }
  for (Index j = 0; j < half.rows(); ++j) {
    column = half.row(j);
    expand_features(proxies, rates, m, column, &result.sums(0, j));
  }
  column.resize((m + 1) * w);
  for (Index i = 0; i < column.size(); ++i) column[i] = row[places[i] / kLanes][places[i] % kLanes];
  expand_features(proxies, rates, m, column, result.end.data());
  result.jumps = wanted ? Vector::Zero(y.count()) : largest_jumps(y, 0);
  return result;
}

}  // namespace symid
