// The filter that whitens each output's errors, and its adjoint.
#pragma once

#include <algorithm>
#include <cmath>

#include "types.hpp"

namespace symid {

using RowArray = Eigen::Array<double, 1, Eigen::Dynamic>;

// Some rows of one experiment, and some columns.
struct Strip {
  Index first, rows, column, columns;

  template <class Dense>
  auto row(Dense& values, Index k) const {
    return values.row(first + k).segment(column, columns).array();
  }
  RowArray of(const Vector& values) const { return values.segment(column, columns).transpose(); }
};

// Calls body(experiment, strip) for strips that each run through one whole experiment.
template <class Body>
void for_each_strip(const std::vector<Index>& bounds, Index columns, Execution& execution,
                    Body body) {
  constexpr Index kWidth = 64;
  const Index strips = ceil_div(columns, kWidth), width = ceil_div(columns, strips);
  execution.for_each(strips * (bounds.size() - 1), [&](Index task) {
    const Index j = task / strips, column = task % strips * width;
    body(j, Strip{bounds[j], bounds[j + 1] - bounds[j], column, std::min(width, columns - column)});
    execution.check();
  });
}

// Fills in the scales and gains of a `Whitening`, for noise that is stationary from the first row.
inline void whitening(const OutputNoise& noise, const StackedRows& data, RowsView scales,
                      RowsView gains, Execution& execution) {
  for_each_strip(data.bounds, data.y.cols(), execution, [&](Index, const Strip& strip) {
    const RowArray pole = strip.of(noise.poles), white = strip.of(noise.white);
    RowArray variance = strip.of(noise.coloured), precision;
    const RowArray added = variance * (1 - pole.square());
    for (Index k = 0; k < strip.rows; ++k) {
      const auto y = strip.row(data.y, k);
      precision = (y == y).cast<double>() / (variance + white);
      strip.row(scales, k) = precision.sqrt();
      strip.row(gains, k) = pole * variance * precision;
      variance = pole.square() * variance * (1 - variance * precision) + added;
    }
  });
}

// Turns the errors in a strip into innovations, in place. Row k of `values` is row k of the strip.
inline void whiten(const Whitening& filter, const Strip& strip, RowsView values) {
  const RowArray pole = strip.of(filter.poles);
  RowArray state = RowArray::Zero(strip.columns), surprise;
  for (Index k = 0; k < strip.rows; ++k) {
    surprise = values.row(k).array() - state;
    state = pole * state + strip.row(filter.gains, k) * surprise;
    values.row(k) = strip.row(filter.scales, k) * surprise;
  }
}

// Applies the transpose of `whiten`, in place.
inline void whiten_transposed(const Whitening& filter, const Strip& strip, RowsView values) {
  const RowArray pole = strip.of(filter.poles);
  RowArray adjoint = RowArray::Zero(strip.columns);
  for (Index k = strip.rows - 1; k >= 0; --k) {
    values.row(k) =
        values.row(k).array() * strip.row(filter.scales, k) + strip.row(filter.gains, k) * adjoint;
    adjoint = pole * adjoint - values.row(k).array();
  }
}

}  // namespace symid
