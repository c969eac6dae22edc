// Vector primitives over time. The lanes of a register hold distant stretches of one record, so
// every size n, m, p vectorises equally well and nothing is summed across lanes in a hot loop.
#pragma once

#include <algorithm>
#include <cstring>
#include <limits>
#include <vector>

#if defined(__AVX__)
#include <immintrin.h>
#endif

#include "types.hpp"

// For loops over a tile. Unrolled any later, the compiler leaves the tile's arrays in memory.
#define SYMID_UNROLLED _Pragma("GCC unroll 16")

namespace symid {

#if defined(__AVX512F__)
inline constexpr int kLanes = 8;
#elif defined(__AVX__)
inline constexpr int kLanes = 4;
#else
inline constexpr int kLanes = 2;
#endif
inline constexpr int kSums = kLanes == 8 ? 16 : 8;  // accumulators that fit beside their operands
inline constexpr int kSteps = 16;  // short enough that a model's signals stay in the L1 cache
inline constexpr int kGroup = 4;   // recursions run side by side to hide the latency of each

using Pack = double __attribute__((vector_size(kLanes * sizeof(double))));
using Mask = decltype(Pack{} == Pack{});

// kSteps consecutive values of one signal, in every lane.
struct Strip {
  Pack at[kSteps];
};

inline Pack broadcast(double value) { return value - Pack{}; }

inline Pack loaded(const double* values) {
  Pack pack;
  std::memcpy(&pack, values, sizeof pack);
  return pack;
}

inline double sum_lanes(Pack pack) {
  double sum = 0;
  for (int lane = 0; lane < kLanes; ++lane) sum += pack[lane];
  return sum;
}

inline bool is_equal(Pack a, Pack b) {
#if defined(__AVX__) && !defined(__AVX512F__)
  return _mm256_movemask_pd((Pack)(a == b)) == 15;
#else
  const Mask differs = a != b;
  long long any = 0;
  for (int lane = 0; lane < kLanes; ++lane) any |= differs[lane];
  return !any;
#endif
}

inline Pack larger(Pack a, Pack b) { return a > b ? a : b; }

inline double largest_lane(Pack pack) {
  double largest = pack[0];
  for (int lane = 1; lane < kLanes; ++lane) largest = std::max(largest, pack[lane]);
  return largest;
}

// Returns the arrays from `first` on, of `count` with this size, one in each lane. Array 0 fills
// the other lanes.
template <class Number>
std::vector<Number> gathered(const double* arrays, Index count, Index size, Index first) {
  std::vector<Number> numbers(size);
  for (Index lane = 0; lane < Index(sizeof(Number) / sizeof(double)); ++lane) {
    const double* own = arrays + (first + lane < count ? first + lane : 0) * size;
    for (Index k = 0; k < size; ++k) reinterpret_cast<double*>(&numbers[k])[lane] = own[k];
  }
  return numbers;
}

// Pack g of `count` values. The first fills the rest, and stands for all if it is the only one.
inline Pack in_lanes(const double* values, Index count, Index g) {
  Pack pack = broadcast(values[0]);
  for (Index v = g * kLanes; count > 1 && v < std::min(count, (g + 1) * kLanes); ++v) {
    pack[v % kLanes] = values[v];
  }
  return pack;
}

inline Index whole_groups(Index count) { return ceil_div(count, kGroup) * kGroup; }

// Asks for the rows that `load` will read from `first`. So many streams at once are more than the
// processor foresees.
[[gnu::always_inline]] inline void prefetch(const Channels& source, Index first, Index spacing) {
  if (first + (kLanes - 1) * spacing + kSteps > source.rows) return;
  for (int lane = 0; lane < kLanes; ++lane) {
    const double* rows = source.data + (first + lane * spacing) * source.count();
    for (Index at = 0; at < kSteps * source.count(); at += 8) __builtin_prefetch(rows + at, 0, 2);
  }
}

#if defined(__AVX__)
struct PackPair {
  Pack first, second;
};

// data[0] and data[1] of each lane, where the lanes lie `stride` apart.
inline PackPair two_channels(const double* data, Index stride) {
  const auto pairs = [=](int lane) {
    return _mm256_loadu2_m128d(data + (lane + 2) * stride, data + lane * stride);
  };
#if defined(__AVX512F__)
  const Pack even = _mm512_mask_broadcast_f64x4(_mm512_castpd256_pd512(pairs(0)), 0xf0, pairs(4));
  const Pack odd = _mm512_mask_broadcast_f64x4(_mm512_castpd256_pd512(pairs(1)), 0xf0, pairs(5));
  return {_mm512_maskz_unpacklo_pd(0xff, even, odd), _mm512_maskz_unpackhi_pd(0xff, even, odd)};
#else
  return {_mm256_unpacklo_pd(pairs(0), pairs(1)), _mm256_unpackhi_pd(pairs(0), pairs(1))};
#endif
}
#endif

// Reads kSteps rows from `first` in lane 0, from `first + spacing` in lane 1, and so on, and
// hands each value to store(channel, step, pack). Rows past the end read as `beyond`.
template <class Store>
void load(const Channels& source, Index first, Index spacing, double beyond, Store store) {
  const Index count = source.count();
  const bool inside = first + (kLanes - 1) * spacing + kSteps <= source.rows;
  Index c = 0;
#if defined(__AVX__)
  if (inside && count == 1) {  // two steps share their loads
    const double shift = source.shift[0], scale = source.scale[0];
    for (int k = 0; k < kSteps; k += 2) {
      const auto [now, next] = two_channels(source.data + first + k, spacing);
      store(0, k, (now - shift) * scale);
      store(0, k + 1, (next - shift) * scale);
    }
    return;
  }
  for (; inside && c + 2 <= count; c += 2) {  // two channels share their loads
    const double shift[] = {source.shift[c], source.shift[c + 1]};
    const double scale[] = {source.scale[c], source.scale[c + 1]};
    const double* data = source.data + first * count + c;
    const Index lane = spacing * count;
    for (int k = 0; k < kSteps; ++k, data += count) {
      const auto [left, right] = two_channels(data, lane);
      store(c, k, (left - shift[0]) * scale[0]);
      store(c + 1, k, (right - shift[1]) * scale[1]);
    }
  }
#endif
  for (; c < count; ++c) {
    const double shift = source.shift[c], scale = source.scale[c];
    Pack pack{};
    if (inside) {
      const double* data = source.data + first * count + c;
      for (int k = 0; k < kSteps; ++k, data += count) {
        for (int lane = 0; lane < kLanes; ++lane) pack[lane] = data[lane * spacing * count];
        store(c, k, (pack - shift) * scale);
      }
      continue;
    }
    for (int k = 0; k < kSteps; ++k) {
      for (int lane = 0; lane < kLanes; ++lane) {
        const Index row = first + lane * spacing + k;
        pack[lane] = row < source.rows ? source(row, c) : beyond;
      }
      store(c, k, pack);
    }
  }
}

// out[i] = sum over j < depth of weights[i * stride + j] in[j], for i < Rows.
template <int Rows>
void combine_tile(const double* weights, Index stride, Index depth, const Strip* in, Strip* out) {
  constexpr int kWidth = kSums / Rows;
  for (int first = 0; first < kSteps; first += kWidth) {
    Pack sum[Rows][kWidth];
    SYMID_UNROLLED for (int i = 0; i < Rows; ++i) {
      SYMID_UNROLLED for (int k = 0; k < kWidth; ++k) sum[i][k] =
          weights[i * stride] * in[0].at[first + k];
    }
#pragma GCC unroll 4
    for (Index j = 1; j < depth; ++j) {
      SYMID_UNROLLED for (int i = 0; i < Rows; ++i) {
        const Pack weight = broadcast(weights[i * stride + j]);
        SYMID_UNROLLED for (int k = 0; k < kWidth; ++k) sum[i][k] += weight * in[j].at[first + k];
      }
    }
    SYMID_UNROLLED for (int i = 0; i < Rows; ++i) {
      SYMID_UNROLLED for (int k = 0; k < kWidth; ++k) out[i].at[first + k] = sum[i][k];
    }
  }
}

// out = weights * in, where `in` has a strip per column of the weights and `out` one per row.
inline void combine(const Eigen::Ref<const RowMajorMatrix>& weights, const Strip* in, Strip* out) {
  const Index stride = weights.outerStride(), depth = weights.cols();
  Index i = 0;
  for (; kSums == 16 && i + 4 <= weights.rows(); i += 4) {
    combine_tile<4>(weights.data() + i * stride, stride, depth, in, out + i);
  }
  for (; i + 2 <= weights.rows(); i += 2) {
    combine_tile<2>(weights.data() + i * stride, stride, depth, in, out + i);
  }
  if (i < weights.rows()) combine_tile<1>(weights.data() + i * stride, stride, depth, in, out + i);
}

// A combination of `Terms` strips that is formed as it is read. With no terms, it is one strip.
template <int Terms>
struct Mix {
  Pack operator[](int k) const {
    if constexpr (Terms == 0) {
      return in->at[k];
    } else {
      Pack sum = weights[0] * in[0].at[k];
      for (int j = 1; j < Terms; ++j) sum += weights[j] * in[j].at[k];
      return sum;
    }
  }
  const Strip* in;
  Pack weights[Terms + !Terms];
};

// The rows of a matrix times some strips. One or two terms are cheaper to recompute where they are
// used than to store and load again.
class Mixer {
 public:
  explicit Mixer(const RowMajorMatrix& weights) : weights_(weights) {}

  // Calls use(mix), where mix(i) is the Mix of row first + i. `scratch` has room for `rows`.
  template <class Use>
  void apply(Index first, Index rows, const Strip* in, Strip* scratch, Use use) const {
    const double* w = &weights_(first, 0);
    if (weights_.cols() == 1) return use([=](Index i) { return Mix<1>{in, {broadcast(w[i])}}; });
    if (weights_.cols() == 2) {
      return use(
          [=](Index i) { return Mix<2>{in, {broadcast(w[2 * i]), broadcast(w[2 * i + 1])}}; });
    }
    combine(weights_.middleRows(first, rows), in, scratch);
    use([&](Index i) { return Mix<0>{scratch + i, {}}; });
  }

 private:
  RowMajorMatrix weights_;
};

// For one group of modes, writes the states of x+ = pole x + drive(i) to `out`, which may be where
// the drive is stored.
template <class Drive>
void filter_group(const double* poles, Drive drive, Pack* states, Strip* out) {
  Pack pole[kGroup], x[kGroup];
  decltype(drive(0)) drives[kGroup];
  SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) {
    pole[i] = broadcast(poles[i]), x[i] = states[i], drives[i] = drive(i);
  }
#pragma GCC unroll 4
  for (int k = 0; k < kSteps; ++k) {
    Pack next[kGroup];
    SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) next[i] = pole[i] * x[i] + drives[i][k];
    SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) out[i].at[k] = x[i], x[i] = next[i];
  }
  SYMID_UNROLLED for (int i = 0; i < kGroup; ++i) states[i] = x[i];
}

// sums[i * stride + j] += sum over steps of left[i] right[j], for i < Rows and j < kGroup.
template <int Rows>
void correlate_tile(const Strip* left, const Strip* right, Pack* sums, Index stride) {
  Pack sum[Rows][kGroup];
  SYMID_UNROLLED for (int i = 0; i < Rows; ++i) {
    SYMID_UNROLLED for (int j = 0; j < kGroup; ++j) sum[i][j] = sums[i * stride + j];
  }
#pragma GCC unroll 2
  for (int k = 0; k < kSteps; ++k) {
    SYMID_UNROLLED for (int i = 0; i < Rows; ++i) {
      SYMID_UNROLLED for (int j = 0; j < kGroup; ++j) sum[i][j] += left[i].at[k] * right[j].at[k];
    }
  }
  SYMID_UNROLLED for (int i = 0; i < Rows; ++i) {
    SYMID_UNROLLED for (int j = 0; j < kGroup; ++j) sums[i * stride + j] = sum[i][j];
  }
}

// Does the same for `rows` strips on the left and `columns` (whole groups) on the right.
inline void correlate(const Strip* left, Index rows, const Strip* right, Index columns, Pack* sums,
                      Index stride) {
  for (Index j = 0; j < columns; j += kGroup) {
    Index i = 0;
    for (; kSums == 16 && i + 4 <= rows; i += 4) {
      correlate_tile<4>(left + i, right + j, sums + i * stride + j, stride);
    }
    for (; i + 2 <= rows; i += 2) {
      correlate_tile<2>(left + i, right + j, sums + i * stride + j, stride);
    }
    if (i < rows) correlate_tile<1>(left + i, right + j, sums + i * stride + j, stride);
  }
}

}  // namespace symid
