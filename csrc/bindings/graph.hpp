// The passes and the normal matrices of a graph.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

// These own the arrays that the kernels borrow: see symid_fast/_methods/graphs/criterion.py.
struct StackedArrays {
  Array u, y;
  std::vector<Index> bounds;
};

struct GraphWorkspace {
  Array scales, gains, states, adjoints, errors, innovations;
};

template <class Visit>
void fields(StackedArrays& x, Visit& visit) {
  visit("u", x.u)("y", x.y)("bounds", x.bounds);
}

template <class Visit>
void fields(GraphWorkspace& x, Visit& visit) {
  visit("scales", x.scales)("gains", x.gains)("states", x.states)("adjoints", x.adjoints);
  visit("errors", x.errors)("innovations", x.innovations);
}

template <class Visit>
void fields(OutputNoise& x, Visit& visit) {
  visit("poles", x.poles)("coloured", x.coloured)("white", x.white);
}

template <class Visit>
void fields(GraphModes& x, Visit& visit) {
  visit("poles", x.poles)("B", x.B)("H", x.H)("starts", x.starts);
}

template <class Visit>
void fields(GraphGradient& x, Visit& visit) {
  visit("cost", x.cost)("starts", x.starts)("A", x.A)("B", x.B);
}

inline Eigen::Map<RowMajorMatrix> writable(Array& values, Index rows, Index columns) {
  require(values.ndim() == 2 && values.shape(0) == rows && values.shape(1) == columns, "workspace");
  return {values.mutable_data(), rows, columns};
}

inline StackedRows stacked(const StackedArrays& arrays) {
  const auto& [u, y, bounds] = arrays;
  const auto [inputs, outputs] = record(u, y);
  const bool rises = std::is_sorted(bounds.begin(), bounds.end(), std::less_equal<Index>());
  require(bounds.size() > 1 && rises && bounds[0] == 0 && bounds.back() == inputs.rows, "bounds");
  using View = Eigen::Map<const RowMajorMatrix>;
  return {View(u.data(), inputs.rows, inputs.count()),
          View(y.data(), outputs.rows, outputs.count()), bounds};
}

inline Layers layers(const Array& values) {
  require(values.ndim() == 3, "layers");
  return {values.data(), values.shape(0), values.shape(1), values.shape(2)};
}

inline GraphBranches branches(const Indices& table, Index nodes, Index signals) {
  require(table.ndim() == 2 && table.shape(1) == 4, "a branch has four indices");
  for (Index k = 0; k < table.size(); ++k)
    require(0 <= table.data()[k] && table.data()[k] < (k % 4 < 2 ? nodes : signals), "a branch");
  return {reinterpret_cast<const GraphBranch*>(table.data()), table.shape(0)};
}

inline void bind_graph(py::module_& module) {
  module.def("graph_whitening", [](const OutputNoise& noise, const StackedArrays& arrays,
                                   GraphWorkspace space, int threads) {
    const StackedRows data = stacked(arrays);
    const Index K = data.y.rows(), p = data.y.cols();
    require(noise.poles.size() == p && noise.coloured.size() == p && noise.white.size() == p, "p");
    auto scales = writable(space.scales, K, p), gains = writable(space.gains, K, p);
    released(threads, [&](Execution& run) {
      build->algebra.graph.whitening(noise, data, scales, gains, run);
    });
  });
  module.def("graph_pass", [](const GraphModes& modes, const StackedArrays& arrays,
                              const Vector& noise_poles, GraphWorkspace space, double negligible,
                              int threads) {
    const StackedRows data = stacked(arrays);
    const Index K = data.y.rows(), p = data.y.cols(), n = modes.poles.size();
    check_system(n, modes.B, modes.H, data.u.cols(), p);
    require(p <= n && noise_poles.size() == p, "more outputs than modes");
    require(has_shape(modes.starts, data.bounds.size() - 1, n), "starts");
    const Whitening filter{noise_poles, writable(space.scales, K, p), writable(space.gains, K, p)};
    auto states = writable(space.states, K, n), adjoints = writable(space.adjoints, K, n);
    auto errors = writable(space.errors, K, p), innovations = writable(space.innovations, K, p);
    PassArrays own{states, adjoints, errors, innovations};
    return released(threads, [&](Execution& run) {
      return build->algebra.graph.pass(modes, data, filter, own, negligible, run);
    });
  });
  module.def("branch_products", [](const Array& of_nodes, const Array& of_signals,
                                   const Indices& of_rows, const Indices& of_columns, int threads) {
    const Layers nodes = layers(of_nodes), signals = layers(of_signals);
    require(nodes.depth == signals.depth, "the number of layers");
    const GraphBranches rows = branches(of_rows, nodes.rows, signals.rows);
    const GraphBranches columns = branches(of_columns, nodes.columns, signals.columns);
    Array products({rows.count, columns.count});
    auto out = writable(products, rows.count, columns.count);
    released(threads, [&](Execution& run) {
      build->algebra.graph.branch_products(nodes, signals, rows, columns, out, run);
    });
    return products;
  });
  module.def(
      "branch_squares", [](const Array& of_nodes, const Array& of_signals, const Indices& table) {
        const Layers nodes = layers(of_nodes), signals = layers(of_signals);
        require(nodes.depth == signals.depth, "the number of layers");
        require(nodes.rows == nodes.columns && signals.rows == signals.columns, "square layers");
        return build->algebra.graph.branch_squares(nodes, signals,
                                                   branches(table, nodes.rows, signals.rows));
      });
}

}  // namespace symid::bindings
