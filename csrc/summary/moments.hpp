// The one pass over uniform samples: the sums of every feature (see gram.hpp) against z.
//
// Inside this file the filters are x+ = a x + u, and R = sum x z'. Pairs of rows (an input, and a
// later z) are counted at the cheapest of three scales:
//
//   - within a block of 16 rows, as lagged products, which do not depend on the filter;
//   - between the blocks of a chunk of 256 rows, through each block's exponential moments. Slow
//     filters are polynomials in the rate over so short a time, so a few proxies stand for them
//     all;
//   - between chunks, by the rule that joins two runs from rest, with P = sum a^k z:
//         R = R1 + R2 + x1 P2',   x = a^K2 x1 + x2,   P = P1 + a^K1 P2.
//
// P is R for the free response, so both are kept in one array and obey one rule.
#pragma once

#include "../base/lanes.hpp"
#include "gram.hpp"
#include "proxies.hpp"

namespace symid {

namespace detail {

inline constexpr Index kBlock = kSteps, kHalf = kBlock / 2, kChunk = kBlock * kSteps;

inline FeatureSums at_rest(Index r, Index m, Index q) {
  FeatureSums run{Matrix::Zero((m + 1) * r + q, q), Matrix::Zero(r, m + 1),
                  Vector::Zero(q - m - 1)};
  run.end.col(m).setOnes();
  return run;
}

inline void append(FeatureSums& run, const FeatureSums& next) {
  const Index r = run.end.rows(), m = run.end.cols() - 1, q = run.sums.cols();
  for (Index c = 0; c <= m; ++c) {
    run.sums.middleRows(c * r, r) += run.end.col(c).asDiagonal() * next.sums.middleRows(m * r, r);
    run.end.col(c).array() *= next.end.col(m).array();
  }
  run.sums.topRows(m * r) += next.sums.topRows(m * r);
  run.sums.bottomRows(q) += next.sums.bottomRows(q);
  run.end.leftCols(m) += next.end.leftCols(m);
  run.complete &= next.complete;
}

// The definition, row by row, for what is too short to fill the lanes.
inline FeatureSums plain_moments(const Vector& exponents, const Channels& u, const Channels& y,
                                 Index first) {
  const Index r = exponents.size(), m = u.count(), q = m + 1 + y.count(), states = (m + 1) * r;
  const Eigen::ArrayXd change = exponents.unaryExpr([](double e) { return std::expm1(-e); });
  FeatureSums run = at_rest(r, m, q);
  Matrix block(states + q, 32);
  for (; first < u.rows; first += block.cols()) {
    const Index rows = std::min(block.cols(), u.rows - first);
    for (Index k = 0; k < rows; ++k) {
      std::copy_n(run.end.data(), states, &block(0, k));
      read_statics(u, y, first + k, &block(states, k), run.complete);
      for (Index c = 0; c <= m; ++c) {
        run.end.col(c).array() += change * run.end.col(c).array() + (c < m) * block(states + c, k);
      }
    }
    run.sums.noalias() += block.leftCols(rows) * block.bottomLeftCorner(q, rows).transpose();
  }
  return run;
}

// The filters that a chunk really runs, with their powers over a block.
struct WorkingFilters : Proxies {
  explicit WorkingFilters(const Vector& requested) : Proxies(requested, kChunk) {
    exponents.conservativeResizeLike(Vector::Zero(whole_groups(exponents.size())));
    powers = RowMajorMatrix::NullaryExpr(
        exponents.size(), kBlock, [&](Index j, Index k) { return std::exp(-exponents[j] * k); });
    const auto early = powers.leftCols(kHalf), late = powers.rightCols(kHalf);
    even_powers = (early + late.rowwise().reverse()) / 2;
    odd_powers = (early - late.rowwise().reverse()) / 2;
    block_poles = (-exponents * kBlock).array().exp();
    for (Index j = 0; j < exponents.size(); j += kGroup) {
      const double slowest = exponents.segment<kGroup>(j).minCoeff();
      depths.push_back(slowest * kBlock < 40 ? kBlock : 1 + static_cast<Index>(40 / slowest));
    }
  }

  Vector block_poles;
  RowMajorMatrix powers;
  RowMajorMatrix even_powers, odd_powers;  // about the middle of a block
  std::vector<Index> depths;               // per group: the powers beyond this are below rounding
};

// Runs one stretch of whole chunks in each lane. A strip's steps are the blocks of a chunk.
class LaneMoments {
 public:
  LaneMoments(const Vector& exponents, const Channels& u, const Channels& y)
      : filters_(exponents),
        u_(u),
        y_(y),
        r_(exponents.size()),
        w_(filters_.exponents.size()),
        m_(u.count()),
        q_(m_ + 1 + y.count()),
        chunk_poles_((-exponents * kChunk).array().exp()),
        z_(q_ * kBlock),
        moments_(q_ * kGroup),
        folded_(m_ * kBlock),
        states_(m_ * kGroup),
        free_(w_),
        constant_(w_),
        lags_(m_ * q_ * kBlock * kBlock),
        statics_(q_ * q_),
        within_(m_ * q_ * w_),
        chunk_P_(q_ * w_),
        chunk_x_(m_ * w_),
        between_((m_ + 1) * q_ * r_),
        end_((m_ + 1) * r_),
        expanded_(r_),
        differences_(y.count()) {
    for (Index k = 0; k < kBlock; ++k) std::fill_n(z_[m_ * kBlock + k].at, kSteps, broadcast(1));
    for (Index j = 0; j < w_; ++j) {
      for (int b = 0; b < kSteps; ++b) {
        free_[j].at[b] = broadcast(std::pow(filters_.block_poles[j], b));
        constant_[j].at[b] = broadcast(filters_.powers.row(j).sum());
      }
    }
    std::fill_n(&end_[m_ * r_], r_, broadcast(1));
  }

  void add_chunk(Index first, Index spacing) {
    Mask present = present_;
    for (int b = 0; b < kSteps; ++b) {
      load(u_, first + b * kBlock, spacing, 0,
           [&](Index c, int k, Pack value) { z_[c * kBlock + k].at[b] = value; });
      load(y_, first + b * kBlock, spacing, 0, [&](Index o, int k, Pack value) {
        z_[(m_ + 1 + o) * kBlock + k].at[b] = value == value ? value : Pack{};
        present &= value == value;
      });
    }
    present_ = present;
    note_differences();
    add_within_blocks();
    fold_inputs();
    for (Index j = 0, b = 0; j < w_; j += kGroup) {
      for (; b * w_ < (j + kGroup) * kSteps; ++b) {  // the next chunk arrives during the arithmetic
        prefetch(u_, first + kChunk + b * kBlock, spacing);
        prefetch(y_, first + kChunk + b * kBlock, spacing);
      }
      add_between_blocks(j);
    }
    add_between_chunks();
  }

  FeatureSums join_lanes() {
    FeatureSums run = at_rest(r_, m_, q_), next = run;
    for (int lane = 0; lane < kLanes; ++lane) {
      for (Index c = 0; c <= m_; ++c) {
        for (Index i = 0; i < r_; ++i) {
          next.end(i, c) = end_[c * r_ + i][lane];
          for (Index s = 0; s < q_; ++s) {
            next.sums(c * r_ + i, s) = between_[(c * q_ + s) * r_ + i][lane];
          }
        }
      }
      next.complete = present_[lane];
      append(run, next);
    }
    // What lies within a chunk needs no incoming state, so it is simply added.
    auto statics = run.sums.bottomRows(q_);
    for (Index s = 0; s < q_; ++s) {
      for (Index t = m_; t <= s; ++t)
        statics(s, t) = statics(t, s) = sum_lanes(statics_[s * q_ + t]);
      for (Index c = 0; c < m_; ++c) {
        Pack by_lag[kBlock] = {}, *within = &within_[(c * q_ + s) * w_];
        for (Index k = 0; k < kBlock; ++k) {
          for (Index i = 0; i <= k; ++i) by_lag[k - i] += lags(c, s)[(s != m_) * k * kBlock + i];
        }
        statics(s, c) = statics(c, s) = sum_lanes(by_lag[0]);
        for (Index j = 0; j < w_; ++j) {
          for (Index l = 1; l < kBlock; ++l) within[j] += filters_.powers(j, l - 1) * by_lag[l];
        }
        filters_.expand(within, r_, expanded_.data());
        for (Index i = 0; i < r_; ++i) run.sums(c * r_ + i, s) += sum_lanes(expanded_[i]);
      }
    }
    for (Index o = 0; o < y_.count(); ++o)
      run.differences[o] = std::sqrt(largest_lane(differences_[o]));
    return run;
  }

 private:
  // Only between the rows of a pair, which is enough to see every lone spike.
  void note_differences() {
    for (Index o = 0; o < y_.count(); ++o) {
      const Strip* y = &z_[(m_ + 1 + o) * kBlock];
      Pack largest[kGroup] = {differences_[o]};
      for (Index k = 0; k < kBlock; k += 2) {
        for (int b = 0; b < kSteps; b += kGroup) {
          SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) {
            const Pack jump = y[k + 1].at[b + i] - y[k].at[b + i];
            largest[i] = larger(jump * jump, largest[i]);
          }
        }
      }
      for (const Pack& each : largest) differences_[o] = larger(each, differences_[o]);
    }
  }

  // Entry (k, i) is the sum over blocks of z_s[k] u_c[i]. Only i <= k is kept up, and for the
  // constant, whose rows are all alike, only k = 0.
  Pack* lags(Index c, Index s) { return &lags_[(c * q_ + s) * kBlock * kBlock]; }

  void add_within_blocks() {
    for (Index s = 0; s < q_; ++s) {
      for (Index c = 0; c < m_; ++c) {
        for (Index i = 0; i < kBlock; i += kGroup) {
          const Index rows = s == m_ ? 1 : kBlock - i;
          correlate(&z_[s * kBlock + i], rows, &z_[c * kBlock + i], kGroup,
                    lags(c, s) + (s != m_) * i * kBlock + i, kBlock);
        }
      }
      for (Index t = m_; t <= s; ++t) {
        Pack sums[kGroup] = {};
        for (Index k = 0; k < kBlock; k += kGroup) {
          add_products(&z_[s * kBlock + k], &z_[t * kBlock + k], sums);
        }
        for (const Pack& sum : sums) statics_[s * q_ + t] += sum;
      }
    }
  }

  // sums[i] += sum over blocks of states[i] moments[i], for one group of filters.
  static void add_products(const Strip* states, const Strip* moments, Pack* sums) {
    Pack sum[kGroup] = {};
    for (int b = 0; b < kSteps; ++b) {
      SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) sum[i] += states[i].at[b] * moments[i].at[b];
    }
    SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) sums[i] += sum[i];
  }

  // An input needs its moments from both ends of a block, and its even and odd parts give both.
  void fold_inputs() {
    for (Index c = 0; c < m_; ++c) {
      for (Index k = 0; k < kHalf; ++k) {
        const Strip &early = z_[c * kBlock + k], &late = z_[(c + 1) * kBlock - 1 - k];
        Strip &even = folded_[c * kBlock + k], &odd = folded_[c * kBlock + kHalf + k];
        for (int b = 0; b < kSteps; ++b) {
          const Pack first = early.at[b], second = late.at[b];
          even.at[b] = first + second, odd.at[b] = first - second;
        }
      }
    }
  }

  void add_between_blocks(Index j) {
    const Index depth = filters_.depths[j / kGroup], half = std::min(depth, kHalf);
    for (Index c = 0; c < m_; ++c) {
      Strip *moments = &moments_[c * kGroup], *drives = &states_[c * kGroup];
      combine_tile<kGroup>(&filters_.even_powers(j, 0), kHalf, half, &folded_[c * kBlock], moments);
      combine_tile<kGroup>(&filters_.odd_powers(j, 0), kHalf, half, &folded_[c * kBlock + kHalf],
                           drives);
      for (int b = 0; b < kSteps; ++b) {
        SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) {
          const Pack even = moments[i].at[b], odd = drives[i].at[b];
          moments[i].at[b] = even + odd, drives[i].at[b] = even - odd;
        }
      }
      std::fill_n(&chunk_x_[c * w_ + j], kGroup, Pack{});
      const auto drive = [&](int i) { return Mix<0>{drives + i, {}}; };
      filter_group(&filters_.block_poles[j], drive, &chunk_x_[c * w_ + j], drives);
    }
    for (Index s = 0; s < q_; ++s) {
      // The constant has the same moments in every block.
      Strip* moments = s == m_ ? &constant_[j] : &moments_[s * kGroup];
      if (s > m_)
        combine_tile<kGroup>(&filters_.powers(j, 0), kBlock, depth, &z_[s * kBlock], moments);
      std::fill_n(&chunk_P_[s * w_ + j], kGroup, Pack{});
      add_products(&free_[j], moments, &chunk_P_[s * w_ + j]);
      for (Index c = 0; c < m_; ++c) {
        add_products(&states_[c * kGroup], moments, &within_[(c * q_ + s) * w_ + j]);
      }
    }
  }

  void add_between_chunks() {
    const Index r = r_;
    Pack* expanded = expanded_.data();
    for (Index s = 0; s < q_; ++s) {
      filters_.expand(&chunk_P_[s * w_], r, expanded);
      for (Index c = 0; c <= m_; ++c) {
        Pack *sums = &between_[(c * q_ + s) * r], *x = &end_[c * r];
        for (Index i = 0; i < r; ++i) sums[i] += x[i] * expanded[i];
      }
    }
    for (Index c = 0; c <= m_; ++c) {
      Pack* x = &end_[c * r];
      for (Index i = 0; i < r; ++i) x[i] *= chunk_poles_[i];
      if (c == m_) break;
      filters_.expand(&chunk_x_[c * w_], r, expanded);
      for (Index i = 0; i < r; ++i) x[i] += expanded[i];
    }
  }

  const WorkingFilters filters_;
  const Channels &u_, &y_;
  const Index r_, w_, m_, q_;  // requested filters, working filters, inputs, entries of z
  const Vector chunk_poles_;
  std::vector<Strip> z_, moments_, folded_, states_, free_, constant_;
  std::vector<Pack> lags_, statics_, within_, chunk_P_, chunk_x_, between_, end_, expanded_;
  std::vector<Pack> differences_;  // squared
  Mask present_ = Pack{} == Pack{};
};

inline FeatureSums moments(const Vector& exponents, const Channels& u, const Channels& y,
                           Execution& execution) {
  const Index length = u.rows / (kLanes * kChunk) * kChunk;
  FeatureSums run = at_rest(exponents.size(), u.count(), u.count() + 1 + y.count());
  if (length) {
    LaneMoments lanes(exponents, u, y);
    for (Index first = 0; first < length; first += kChunk) {
      execution.check();
      lanes.add_chunk(first, length);
    }
    run = lanes.join_lanes();
  }
  append(run, plain_moments(exponents, u, y, kLanes * length));
  run.differences = run.differences.cwiseMax(largest_differences(y, kLanes * length));
  return run;
}

}  // namespace detail

// `exponents` are the rates times the step, ascending. The sums are N x q.
inline FeatureSums uniform_moments(const Vector& exponents, const Channels& u, const Channels& y,
                                   Execution& execution) {
  using namespace detail;
  const FlushSubnormals flush;
  const Proxies proxies(exponents, std::max(u.rows, kChunk));
  const FeatureSums few = moments(proxies.exponents, u, y, execution);
  const Index r = exponents.size(), w = few.end.rows(), m = u.count(), q = few.sums.cols();
  FeatureSums run = at_rest(r, m, q);
  for (Index c = 0; c <= m; ++c) {
    proxies.expand(&few.end(0, c), r, &run.end(0, c));
    for (Index s = 0; s < q; ++s) proxies.expand(&few.sums(c * w, s), r, &run.sums(c * r, s));
  }
  run.sums.bottomRows(q) = few.sums.bottomRows(q);
  run.differences = few.differences, run.complete = few.complete;

  const Eigen::ArrayXd unit_gain = exponents.unaryExpr([](double e) { return -std::expm1(-e); });
  for (Index c = 0; c < m; ++c) {
    run.sums.middleRows(c * r, r).array().colwise() *= unit_gain;
    run.end.col(c).array() *= unit_gain;
  }
  return run;
}

}  // namespace symid
