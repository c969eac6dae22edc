// Families of models: the network, and those that are written in Python.
#pragma once

#include "../network/network.hpp"
#include "arguments.hpp"

namespace symid::bindings {

using DynamicsTuple = std::tuple<Vector, Matrix, Matrix, Matrix>;
using StackedTuple = std::tuple<Array, Array, Array, Array>;

inline Dynamics dynamics_of(const DynamicsTuple& parts, Index m, Index p) {
  const auto& [rates, G, H, direct] = parts;
  check_system(rates.size(), G, H, m, p);
  require(has_shape(direct, p, m + 1), "direct");
  return {rates, G, H, direct, {}};
}

inline std::vector<Dynamics> unstacked(const StackedTuple& parts, Index n, Index m, Index p) {
  const auto& [rates, G, H, direct] = parts;
  const Index count = rates.size() / n;
  require(G.size() == count * n * m && H.size() == count * p * n &&
              direct.size() == count * p * (m + 1),
          "changes");
  const auto one = [](const Array& all, Index k, Index rows, Index columns) -> Matrix {
    return Eigen::Map<const RowMajorMatrix>(all.data() + k * rows * columns, rows, columns);
  };
  std::vector<Dynamics> found;
  for (Index k = 0; k < count; ++k) {
    found.push_back(
        {one(rates, k, n, 1), one(G, k, n, m), one(H, k, p, n), one(direct, k, p, m + 1), {}});
  }
  return found;
}

// One matrix of each of the `items`, on a new first axis. All have the shape of `like`'s.
template <class Item, class Member>
Array stacked(const std::vector<Item>& items, const Item& like, Member Item::* member) {
  const Index rows = (like.*member).rows(), columns = (like.*member).cols();
  std::vector<Index> shape{Index(items.size()), rows, columns};
  shape.resize(Member::IsVectorAtCompileTime ? 2 : 3);
  Array all(shape);
  for (std::size_t k = 0; k < items.size(); ++k) {
    Eigen::Map<RowMajorMatrix>(all.mutable_data() + k * rows * columns, rows, columns) =
        items[k].*member;
  }
  return all;
}

inline auto stacked(const std::vector<Dynamics>& items, const Dynamics& like) {
  return std::make_tuple(stacked(items, like, &Dynamics::rates), stacked(items, like, &Dynamics::G),
                         stacked(items, like, &Dynamics::H),
                         stacked(items, like, &Dynamics::direct),
                         stacked(items, like, &Dynamics::departures));
}

using KnownTuples = std::vector<std::tuple<Index, Index, double, double>>;

inline std::vector<KnownGain> known_gains(const KnownTuples& parts, Index m, Index p) {
  std::vector<KnownGain> gains;
  for (const auto& [output, input, value, weight] : parts) {
    require(0 <= output && output < p && 0 <= input && input < m, "a known gain");
    gains.push_back({output, input, value, weight});
  }
  return gains;
}

// An object with the methods `at`, `changes` and `at_each`. It takes the GIL back for each call.
class PythonFamily : public Family {
 public:
  PythonFamily(py::handle object, Index m, Index p) : object_(object), m_(m), p_(p) {}

  Dynamics at(const Vector& x) override {
    const py::gil_scoped_acquire acquire;
    Dynamics found = dynamics_of(object_.attr("at")(x).cast<DynamicsTuple>(), m_, p_);
    require(!n_ || n_ == found.rates.size(), "order");
    n_ = found.rates.size();
    return found;
  }

  std::vector<Dynamics> changes(const Vector& x) override {
    const py::gil_scoped_acquire acquire;
    auto found = unstacked(object_.attr("changes")(x).cast<StackedTuple>(), n_, m_, p_);
    require(Index(found.size()) == x.size(), "changes");
    return found;
  }

  std::vector<Dynamics> at_each(const Matrix& points) override {
    const py::gil_scoped_acquire acquire;
    const auto [stack, amplitudes] =
        object_.attr("at_each")(Matrix(points.transpose())).cast<std::pair<StackedTuple, Matrix>>();
    const Index n = std::get<0>(stack).size() / points.cols();
    require(n > 0, "order");
    auto found = unstacked(stack, n, m_, p_);
    require(Index(found.size()) == points.cols() && amplitudes.rows() == points.cols(), "points");
    for (Index k = 0; k < points.cols(); ++k) found[k].amplitudes = amplitudes.row(k);
    return found;
  }

 private:
  py::handle object_;
  Index m_, p_, n_ = 0;
};

// Every call works on a copy of the network, since that remembers its latest modes.
struct BoundNetwork {
  using WiringTuple = std::array<Matrix, 8>;
  using UnknownsTuple =
      std::tuple<Vector, std::vector<Index>, std::vector<Index>, Vector, Matrix, Matrix>;

  static BoundNetwork of(const WiringTuple& matrices, const UnknownsTuple& parts,
                         const std::array<Vector, 4>& units) {
    const auto wiring = std::apply([](auto... each) { return Wiring{each...}; }, matrices);
    const auto unknowns = std::apply([](auto... each) { return NetworkUnknowns{each...}; }, parts);
    const auto scaling = std::apply([](auto... each) { return Scaling{each...}; }, units);
    const Index n = wiring.node_parts.rows(), count = unknowns.typical.size(),
                branches = wiring.drops.rows();
    const Index m = scaling.u_unit.size(), p = scaling.y_unit.size();
    const Index levels = unknowns.levels.size(), lags = wiring.lagging.rows();
    require(levels > 0 && unknowns.level_moves.rows() == levels &&
                has_shape(wiring.lag_parts, lags, count) && has_shape(wiring.lagging, lags, p) &&
                unknowns.departures.cols() == n + lags,
            "levels and lags");
    require(n > 0 && count > 0 && has_shape(wiring.node_parts, n, count) &&
                has_shape(wiring.branch_parts, branches, count) &&
                has_shape(wiring.drops, branches, n + m + levels) &&
                has_shape(wiring.leaves, branches, n) &&
                has_shape(wiring.direct, p, n + m + levels) &&
                has_shape(wiring.sensed, p, branches) && scaling.u_centre.size() == m &&
                scaling.y_centre.size() == p,
            "a wiring");
    for (const auto& list : {unknowns.free, unknowns.open}) {
      for (Index part : list) require(0 <= part && part < count, "a part");
    }
    return {Network(wiring, unknowns, scaling), m, p};
  }

  Network network;
  Index m, p;
};

// For one call, with so many unknowns.
inline std::unique_ptr<Family> family_of(py::handle object, Index m, Index p, Index unknowns) {
  if (!py::isinstance<BoundNetwork>(object)) return std::make_unique<PythonFamily>(object, m, p);
  const auto& bound = object.cast<const BoundNetwork&>();
  require(bound.m == m && bound.p == p && bound.network.size() <= unknowns, "a network");
  return std::make_unique<Network>(bound.network);
}

inline void bind_families(py::module_& module) {
  py::class_<BoundNetwork>(module, "Network", py::module_local())
      .def(py::init(&BoundNetwork::of))
      .def("at",
           [](BoundNetwork self, const Vector& x) {
             require(x.size() == self.network.size(), "unknowns");
             const Dynamics at = self.network.at(x);
             const NetworkModes& modes = self.network.modes(x);
             using Rows = RowMajorMatrix;
             return std::make_tuple(at.rates, Rows(at.G), Rows(at.H), Rows(at.direct),
                                    Rows(at.departures), modes.capacitances, Rows(modes.basis),
                                    Rows(modes.settled), Rows(modes.gains),
                                    Rows(modes.temperatures), Rows(modes.instant));
           })
      .def("changes", [](BoundNetwork self, const Vector& x) {
        require(x.size() >= self.network.size(), "unknowns");
        return stacked(self.network.changes(x), self.network.at(x));
      });
}

}  // namespace symid::bindings
