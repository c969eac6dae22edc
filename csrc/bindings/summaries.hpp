// The passes over the rows.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

// Returns the Gram matrix of the channels ([u, y] + move) * scale.
inline Matrix normalised_gram(const Array& gram, Index m, const Vector& move, const Vector& scale) {
  const Index size = gram.ndim() == 2 ? gram.shape(0) : 0, p = move.size() - m;
  const Index filters = size - (m + 1 + p);
  require(m > 0 && p > 0 && scale.size() == move.size(), "channels");
  require(gram.size() == size * size && filters > 0 && filters % (m + 1) == 0, "a Gram matrix");
  Vector moves(m + 1 + p), scales(m + 1 + p);
  moves << move.head(m), 0, move.tail(p);
  scales << scale.head(m), 1, scale.tail(p);
  const Eigen::Map<const Matrix> symmetric(gram.data(), size, size);
  return released(1, [&](auto&) { return build->algebra.normalised(symmetric, m, moves, scales); });
}

inline void bind_summaries(py::module_& module) {
  const auto unpack = [](FeatureSums sums) {
    RowMajorMatrix end = sums.end.transpose();
    return named([&](auto& field) {
      field("sums", sums.sums)("end", end)("complete", sums.complete)("differences",
                                                                      sums.differences);
    });
  };
  const auto check = [](const Vector& rates) {
    require(rates.size() > 0 && std::is_sorted(rates.begin(), rates.end()), "rates must ascend");
  };
  module.def("uniform_moments", [=](const Vector& exponents, const Signal& u, const Signal& y) {
    const auto data = record(u, y);
    check(exponents);
    return unpack(released(1, [&](Execution& run) {
      return build->sweeps.uniform_moments(exponents, data.first, data.second, run);
    }));
  });
  module.def("accumulate_gram", [=](const Vector& rates, const Signal& u, const Signal& y,
                                    const CourseArrays& pieces) {
    const auto data = record(u, y);
    const Course between = course(pieces, data.first);
    check(rates);
    return unpack(released(1, [&](Execution& run) {
      return build->sweeps.accumulate_gram(rates, data.first, data.second, between, run);
    }));
  });
  module.def("grams_of_rows", [=](const Vector& rates, const Signal& u, const Signal& y,
                                  const CourseArrays& pieces, const std::vector<Indices>& rows) {
    const auto data = record(u, y);
    const Course between = course(pieces, data.first);
    check(rates);
    std::vector<RowRange> sets;
    for (const Indices& each : rows) {
      const auto *first = each.data(), *last = first + each.size();
      require(first == last || (*first >= 0 && last[-1] < data.first.rows), "rows");
      require(std::is_sorted(first, last), "rows must ascend");
      sets.push_back({first, last});
    }
    return released(1, [&](Execution& run) {
      return build->sweeps.grams_of_rows(rates, data.first, data.second, between, sets, run);
    });
  });
  module.def("normalised_gram", &normalised_gram);
  module.def("complete_gram", [](const Vector& exponents, const Matrix& sums, const Matrix& end) {
    require(end.cols() == exponents.size() && end.rows() > 1 && sums.cols() > end.rows() &&
                sums.rows() == end.size() + sums.cols(),
            "moments");
    return released(1, [&](Execution&) {
      return build->sweeps.complete_gram(exponents, sums, end.transpose());
    });
  });
}

}  // namespace symid::bindings
