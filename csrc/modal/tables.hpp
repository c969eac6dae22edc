// Modes whose gains are tables, as they are posed. See symid_fast/_methods/criteria/tabulated.py.
//
// Every error is a combination of the features of grams.hpp, and so is every derivative. With their
// coefficients in the columns of J and the features' Gram matrix M, the normal equations are J'MJ.
#pragma once

#include <vector>

#include "problem.hpp"

namespace symid {

// The unknowns are the log rates, each mode's direction among the outputs if there are several,
// each mode's gains, and then the entries of the tables that belong to one output.
struct TableLayout {
  Index modes, outputs, channels;  // the last are the products of an input and a hat function
  Index features;
  std::vector<Index> picked, owners;  // for each of those entries: its feature, and its output
  bool initial_state, own_offsets;    // are unknowns of each experiment

  Index nonlinear() const { return modes * (1 + (outputs > 1) * outputs); }
  Index size() const { return nonlinear() + modes * channels + picked.size(); }
  Index own() const { return initial_state * modes + own_offsets * outputs; }
  Index constant() const { return 2 * modes * (channels + 1) + channels; }  // among the features
};

// J for one output of one experiment. Its columns are the derivatives by the unknowns and by the
// experiment's own ones, and then the errors. Most pick one feature and scale it.
struct Coefficients {
  Coefficients(const TableLayout& layout, const Vector& x, const Vector& own, Index o) {
    const Index n = layout.modes, p = layout.outputs, m = layout.channels;
    const Index first = layout.nonlinear(), size = layout.size();
    picked.resize(size + own.size()), scales = Vector::Zero(size + own.size());
    dense = Matrix::Zero(layout.features, first + 1);
    for (Index i = 0; i < n; ++i) {
      const Vector direction = p > 1 ? Vector(x.segment(n + i * p, p)) : Vector::Ones(1);
      const double length = direction.norm(), seen = direction[o] / length;
      for (Index c = 0; c < m + layout.initial_state; ++c) {
        const Index column = c < m ? first + i * m + c : size + i, value = 2 * n * c + i;
        const double weight = c < m ? x[column] : own[i];
        picked[column] = value, scales[column] = seen;
        dense(value + n, i) = weight * seen, dense(value, first) = -weight * seen;
        for (Index k = 0; k < p && p > 1; ++k) {
          dense(value, n + i * p + k) = weight * ((k == o) - seen * direction[k] / length) / length;
        }
      }
    }
    for (Index k = 0, column = first + n * m; column < size; ++k, ++column) {
      picked[column] = layout.picked[k], scales[column] = layout.owners[k] == o;
      dense(picked[column], first) -= scales[column] * x[column];
    }
    if (layout.own_offsets) {
      const Index place = own.size() - p + o;
      picked[size + place] = layout.constant(), scales[size + place] = 1;
      dense(layout.constant(), first) -= own[place];
    }
    dense(layout.features - p + o, first) = 1;
  }

  std::vector<Index> picked;
  Vector scales;
  Matrix dense;  // the columns of the nonlinear unknowns, and then of the errors
};

struct TableProblem {
  const ModalProblem* summary;  // its outputs are the fine hat functions, and then the true ones
  TableLayout layout;
  Vector departures;  // by mode: turns its initial departure into the residual of its prior
  double rounding;    // the least cost that a summary can state
};

}  // namespace symid
