// One pass over the rows of a wide record: the simulation, its innovations, and the paper's
// gradient.
//
// With hundreds of modes the work is in five products of matrices, of K n^2 operations each. The
// recursions between them are diagonal.
#pragma once

#include "start.hpp"

namespace symid {

class GraphPass {
 public:
  GraphPass(const GraphModes& modes, const StackedRows& data, const Whitening& filter,
            PassArrays& arrays, Execution& execution)
      : modes_(modes), data_(data), filter_(filter), arrays_(arrays), execution_(execution) {}

  GraphGradient run(double negligible) {
    GraphGradient found;
    for_each_block([&](Index, auto block) {
      block(arrays_.states).noalias() = block(data_.u) * modes_.B.transpose();
    });
    found.starts = best_starts(negligible);
    simulate(found.starts);
    found.cost = compare();
    propagate_back();
    correlate(found);
    return found;
  }

 private:
  // Their number does not depend on the threads, so that no sum does either.
  static constexpr Index kBlocks = 8, kFewestRows = 512;

  Index blocks() const { return std::min(kBlocks, ceil_div(data_.y.rows(), kFewestRows)); }

  // Calls body(number, block), where block(X) gives some consecutive rows of X.
  template <class Body>
  void for_each_block(Body body) const {
    constexpr Index kPiece = 1024;  // rows, which stay in the cache from one product to the next
    const Index rows = data_.y.rows(), size = ceil_div(rows, blocks());
    execution_.for_each(blocks(), [&](Index number) {
      const Index end = std::min(rows, (number + 1) * size);
      for (Index first = number * size; first < end; first += kPiece) {
        body(number, [&](auto& X) { return X.middleRows(first, std::min(kPiece, end - first)); });
        execution_.check();
      }
    });
  }

  Matrix best_starts(double negligible) const {
    Matrix starts(modes_.starts.rows(), modes_.starts.cols());
    execution_.for_each(starts.rows(), [&](Index j) {
      starts.row(j) = StartFit(modes_, data_, filter_, j)
                          .solve(arrays_.states, data_.y, negligible / starts.rows(), execution_);
    });
    return starts;
  }

  // Replaces the drives B u[k] with the states.
  void simulate(const Matrix& starts) {
    for_each_strip(data_.bounds, starts.cols(), execution_, [&](Index j, const Strip& strip) {
      const RowArray pole = strip.of(modes_.poles);
      RowArray state = strip.of(starts.row(j).transpose()), next;
      for (Index k = 0; k < strip.rows; ++k) {
        next = pole * state + strip.row(arrays_.states, k);
        strip.row(arrays_.states, k) = state;
        state.swap(next);
      }
    });
  }

  // Returns the cost, and leaves its derivatives by the outputs in the first columns of `adjoints`.
  double compare() {
    const Index p = data_.y.cols();
    for_each_block([&](Index, auto block) {
      auto errors = block(arrays_.errors);
      errors.noalias() = block(arrays_.states) * modes_.H.transpose();
      const auto read = block(data_.y);
      errors = (read.array() == read.array()).select(read - errors, 0);
      block(arrays_.innovations) = errors;
    });
    for_each_strip(data_.bounds, p, execution_, [&](Index, const Strip& strip) {
      const auto own = [&](RowsView& X) {
        return X.block(strip.first, strip.column, strip.rows, strip.columns);
      };
      whiten(filter_, strip, own(arrays_.innovations));
      own(arrays_.adjoints) = own(arrays_.innovations);
      whiten_transposed(filter_, strip, own(arrays_.adjoints));
    });
    return arrays_.innovations.squaredNorm();
  }

  // Leaves in row k of `adjoints` the derivative by z[k+1].
  void propagate_back() {
    for_each_block([&](Index, auto block) {
      const RowMajorMatrix by_output = block(arrays_.adjoints).leftCols(data_.y.cols());
      block(arrays_.adjoints).noalias() = by_output * modes_.H;
    });
    for_each_strip(data_.bounds, modes_.poles.size(), execution_, [&](Index, const Strip& strip) {
      const RowArray pole = strip.of(modes_.poles);
      RowArray adjoint = RowArray::Zero(strip.columns), earlier;
      for (Index k = strip.rows - 1; k >= 0; --k) {
        earlier = pole * adjoint + strip.row(arrays_.adjoints, k);
        strip.row(arrays_.adjoints, k) = adjoint;
        adjoint.swap(earlier);
      }
    });
  }

  void correlate(GraphGradient& found) const {
    const Index n = modes_.poles.size(), m = data_.u.cols();
    std::vector<Matrix> sums(blocks(), Matrix::Zero(n, n + m));
    for_each_block([&](Index number, auto block) {
      const auto adjoints = block(arrays_.adjoints);
      sums[number].leftCols(n).noalias() += adjoints.transpose() * block(arrays_.states);
      sums[number].rightCols(m).noalias() += adjoints.transpose() * block(data_.u);
    });
    for (Index number = 1; number < blocks(); ++number) sums[0] += sums[number];
    found.A = sums[0].leftCols(n), found.B = sums[0].rightCols(m);
  }

  const GraphModes& modes_;
  const StackedRows& data_;
  const Whitening& filter_;
  PassArrays& arrays_;
  Execution& execution_;
};

}  // namespace symid
