// What a pass takes and returns. gram.hpp describes the features.
#pragma once

#include <cstdint>

#include "../base/types.hpp"

namespace symid {

// Borrowed row numbers.
struct RowRange {
  const std::int64_t *first, *last;
};

struct FeatureSums {
  Matrix sums;           // N x N against all features, or N x q against z alone
  Matrix end;            // r x (m + 1): x and f one step after the last row
  Vector differences;    // p: about the largest change of each output between two readings
  bool complete = true;  // no output was missing
};

}  // namespace symid
