// What the evidence needs to know of the residuals. See correlation.hpp.
#pragma once

#include "../base/types.hpp"

namespace symid {

// By output.
struct Statistics {
  Vector squares;
  Vector times;  // the readings that are worth one independent sample
  Vector jumps;  // the squared changes from one reading to the next
};

}  // namespace symid
