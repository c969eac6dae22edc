// What the evidence needs to know of the residuals. See correlation.hpp.
#pragma once

#include "../base/types.hpp"

namespace symid {

// The statistics of the residuals, by output.
struct Statistics {
  Vector squares;
  Vector times;        // the readings that are worth one independent sample
  Vector differences;  // the sum of the squared first differences
};

using Column = Eigen::Map<const Vector>;

// See opposition.hpp. The signals begin with the `known` ones, and then come `count` tested ones.
// The last must explain that `share` of the variance that the known ones leave of a tested one.
struct OppositionTest {
  Index known, count;
  double share;
};

}  // namespace symid
