// Families of models: the network, and those that are written in Python.
#pragma once

#include "../network/network.hpp"
#include "arguments.hpp"
#include "stepping.hpp"

namespace symid::bindings {

// The dynamics of several hypotheses, on a first axis.
struct StackedDynamics {
  Array rates, G, H, direct;
};

template <class Visit>
void fields(StackedDynamics& x, Visit& visit) {
  visit("rates", x.rates)("G", x.G)("H", x.H)("direct", x.direct);
}

template <class Visit>
void fields(Dynamics& x, Visit& visit) {
  visit("rates", x.rates)("G", x.G)("H", x.H)("direct", x.direct);
}

template <class Visit>
void fields(KnownGain& x, Visit& visit) {
  visit("output", x.output)("input", x.input)("value", x.value)("weight", x.weight);
}

template <class Visit>
void fields(Wiring& x, Visit& visit) {
  visit("node_parts", x.node_parts)("branch_parts", x.branch_parts)("drops", x.drops)(
      "leaves", x.leaves)("direct", x.direct)("sensed", x.sensed)("lag_parts", x.lag_parts)(
      "lagging", x.lagging);
}

template <class Visit>
void fields(NetworkUnknowns& x, Visit& visit) {
  visit("typical", x.typical)("free", x.free)("open", x.open)("levels", x.levels)(
      "level_moves", x.level_moves)("departures", x.departures);
}

template <class Visit>
void fields(Scaling& x, Visit& visit) {
  visit("u_centre", x.u_centre)("u_unit", x.u_unit)("y_centre", x.y_centre)("y_unit", x.y_unit);
}

inline const Dynamics& checked(const Dynamics& dynamics, Index m, Index p) {
  check_system(dynamics.rates.size(), dynamics.G, dynamics.H, m, p);
  require(has_shape(dynamics.direct, p, m + 1), "direct");
  return dynamics;
}

inline std::vector<Dynamics> unstacked(const StackedDynamics& stack, Index m, Index p) {
  const auto& [rates, G, H, direct] = stack;
  require(rates.ndim() == 2, "a stack");
  const Index count = rates.shape(0), n = rates.shape(1);
  require(G.size() == count * n * m && H.size() == count * p * n &&
              direct.size() == count * p * (m + 1),
          "a stack");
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

// Stacks one matrix of each of the `items` on a new first axis. All have the shape of `like`'s.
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

inline StackedDynamics stacked(const std::vector<Dynamics>& items, const Dynamics& like) {
  return {stacked(items, like, &Dynamics::rates), stacked(items, like, &Dynamics::G),
          stacked(items, like, &Dynamics::H), stacked(items, like, &Dynamics::direct)};
}

inline void check(const std::vector<KnownGain>& gains, Index m, Index p) {
  for (const auto& [output, input, value, weight] : gains) {
    require(0 <= output && output < p && 0 <= input && input < m, "a known gain");
  }
}

struct FamilyShape {
  Index n, m, p;
};

// An object with the methods `at`, `changes` and `at_each`. It takes the GIL back for each call.
class PythonFamily : public Family {
 public:
  PythonFamily(py::handle object, FamilyShape shape) : object_(object), shape_(shape) {}

  Dynamics at(const Vector& x) override {
    const py::gil_scoped_acquire acquire;
    Dynamics found = checked(object_.attr("at")(x).cast<Dynamics>(), shape_.m, shape_.p);
    require(found.rates.size() == shape_.n, "order");
    return found;
  }

  std::vector<Dynamics> changes(const Vector& x) override {
    const py::gil_scoped_acquire acquire;
    return each_of(object_.attr("changes")(x).cast<StackedDynamics>(), x.size());
  }

  std::vector<Dynamics> at_each(const Matrix& points) override {
    const py::gil_scoped_acquire acquire;
    const auto [stack, amplitudes] = object_.attr("at_each")(Matrix(points.transpose()))
                                         .cast<std::pair<StackedDynamics, Matrix>>();
    auto found = each_of(stack, points.cols());
    require(amplitudes.rows() == points.cols(), "points");
    for (Index k = 0; k < points.cols(); ++k) found[k].amplitudes = amplitudes.row(k);
    return found;
  }

 private:
  std::vector<Dynamics> each_of(const StackedDynamics& stack, Index count) const {
    auto found = unstacked(stack, shape_.m, shape_.p);
    require(stack.rates.shape(0) == count && stack.rates.shape(1) == shape_.n, "a stack");
    return found;
  }

  py::handle object_;
  FamilyShape shape_;
};

// Every call works on a copy of the network, since that remembers its latest modes.
struct BoundNetwork {
  static BoundNetwork of(const Wiring& wiring, const NetworkUnknowns& unknowns,
                         const Scaling& scaling, const std::vector<Index>& factor_of,
                         const std::vector<Program>& programs, const Vector& point) {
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
    const Index order = (wiring.node_parts.rowwise().sum().array() > 0).count() + lags;
    require(unknowns.departures.rows() == order || !unknowns.departures.rows(), "departures");
    require(Index(factor_of.size()) == branches && point.size() == n + m, "factors");
    for (Index factor : factor_of) require(factor < Index(programs.size()), "a branch's factor");
    FrozenFactors frozen{factor_of, {}, point};
    for (const Program& each : programs)
      frozen.programs.push_back(instructions(each, n + m + levels));
    return {Network(wiring, std::move(frozen), unknowns, scaling), {order, m, p}};
  }

  Network network;
  FamilyShape shape;
};

// A family that Python holds. It makes one for each call, for which it needs no GIL.
class BoundFamily {
 public:
  BoundFamily(py::object object, FamilyShape shape, Index unknowns)
      : object_(std::move(object)), shape_(shape) {
    require(shape.n >= 0, "order");
    if (!py::isinstance<BoundNetwork>(object_)) return;
    const auto& [network, own] = object_.cast<const BoundNetwork&>();
    require(own.n == shape.n && own.m == shape.m && own.p == shape.p && network.size() <= unknowns,
            "a network");
    network_ = &network;
  }

  std::unique_ptr<Family> make() const {
    if (network_) return std::make_unique<Network>(*network_);
    return std::make_unique<PythonFamily>(object_, shape_);
  }

 private:
  py::object object_;
  FamilyShape shape_;
  const Network* network_ = nullptr;
};

inline py::object network_at(BoundNetwork self, const Vector& x) {
  require(x.size() == self.network.size(), "unknowns");
  Dynamics at = self.network.at(x);
  NetworkModes modes = self.network.modes(x);
  return named([&](auto& field) {
    const auto by_rows = [&](const char* name, RowMajorMatrix rows) { field(name, rows); };
    field("rates", at.rates)("capacitances", modes.capacitances);
    by_rows("G", at.G), by_rows("H", at.H), by_rows("direct", at.direct);
    by_rows("basis", modes.basis), by_rows("settled", modes.settled), by_rows("gains", modes.gains);
    by_rows("temperatures", modes.temperatures), by_rows("instant", modes.instant);
  });
}

inline void bind_families(py::module_& module) {
  py::class_<BoundNetwork>(module, "Network", py::module_local())
      .def(py::init(&BoundNetwork::of))
      .def("at", &network_at)
      .def("changes", [](BoundNetwork self, const Vector& x) {
        require(x.size() >= self.network.size(), "unknowns");
        return stacked(self.network.changes(x), self.network.at(x));
      });
}

}  // namespace symid::bindings
