// Networks whose parts vary.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

using Program = std::vector<std::pair<int, double>>;

inline SparseRows sparse(const Matrix& matrix) {
  SparseRows rows(matrix.rows());
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j < matrix.cols(); ++j) {
      if (matrix(i, j)) rows[i].push_back({j, matrix(i, j)});
    }
  }
  return rows;
}

inline std::vector<Instruction> instructions(const Program& program, Index places) {
  std::vector<Instruction> steps;
  Index depth = 0;
  for (const auto& [code, operand] : program) {
    depth += code <= Instruction::kConstant ? 1 : code < Instruction::kAdd ? 0 : -1;
    require(depth > 0 && 0 <= code && code <= Instruction::kMaximum, "a factor");
    require(code != Instruction::kLoad || (0 <= operand && operand < places), "a factor's place");
    steps.push_back({Instruction::Code(code), operand});
  }
  require(depth == 1, "a factor");
  return steps;
}

// The matrices are those of a Wiring, but for its parts.
inline VaryingNetwork varying_network(const std::array<Matrix, 4>& matrices, Index inputs,
                                      const std::vector<Index>& waves,
                                      const std::vector<Index>& factor_of,
                                      const std::vector<Program>& programs, const Vector& swings) {
  const auto& [drops, leaves, direct, sensed] = matrices;
  const Index n = leaves.cols(), places = drops.cols(), count = drops.rows(), p = direct.rows();
  require(n > 0 && inputs > 0 && places > n + inputs && leaves.rows() == count &&
              direct.cols() == places && has_shape(sensed, p, count) && swings.size() == n &&
              Index(factor_of.size()) == count,
          "a wiring");
  VaryingNetwork network{n,
                         inputs,
                         places - n - inputs,
                         p,
                         {},
                         sparse(leaves.transpose()),
                         sparse(direct),
                         sparse(sensed),
                         waves,
                         {},
                         swings};
  require(Index(waves.size()) >= network.levels, "waves");
  for (Index level : waves) require(0 <= level && level < network.levels, "a wave");
  for (const Program& each : programs) network.factors.push_back(instructions(each, places));
  for (const std::vector<Entry>& drop : sparse(drops)) {
    Branch branch{places, places, factor_of[network.branches.size()]};
    require(branch.factor < Index(programs.size()), "a branch's factor");
    for (const auto& [place, sign] : drop) (sign > 0 ? branch.plus : branch.minus) = place;
    network.branches.push_back(branch);
  }
  return network;
}

inline Variants variants_of(const VaryingNetwork& network, const std::array<Array, 4>& arrays) {
  const auto& [capacitances, weights, amplitudes, states] = arrays;
  const Index count = states.size() / network.states;
  require(count > 0 && states.size() == count * network.states &&
              capacitances.size() == states.size() &&
              amplitudes.size() == count * Index(network.waves.size()) &&
              weights.size() == count * Index(network.branches.size()),
          "variants");
  return {count, capacitances.data(), weights.data(), amplitudes.data(), states.data()};
}

inline Matrix settled(const VaryingNetwork& network, const std::array<Array, 4>& arrays,
                      const Vector& inputs, const Vector& waves, double dt) {
  require(inputs.size() == network.inputs && waves.size() == Index(network.waves.size()), "inputs");
  const Variants variants = variants_of(network, arrays);
  return released(1, [&](Execution&) {
    return build->sweeps.settle_network(network, variants, inputs.data(), waves.data(), dt);
  });
}

inline SteppedRows stepped_rows(const VaryingNetwork& network, const Array& inputs,
                                const CourseTuple& between, const Array& waves, const Array* y,
                                const Vector& weights) {
  const Channels u = channels(inputs);
  require(u.count() == network.inputs && waves.size() == u.rows * Index(network.waves.size()) &&
              (!y || (y->size() == u.rows * network.outputs && weights.size() == network.outputs)),
          "rows");
  return {u, course(between, u), waves.data(), y ? y->data() : nullptr, weights, {}};
}

inline auto stepped(const VaryingNetwork& network, const std::array<Array, 4>& arrays,
                    const Array& inputs, const CourseTuple& between, const Array& waves, double dt,
                    const std::optional<std::tuple<Array, Matrix, bool>>& nudging) {
  const Variants variants = variants_of(network, arrays);
  SteppedRows rows = stepped_rows(network, inputs, between, waves, nullptr, {});
  const Channels& u = rows.u;
  if (nudging) {
    const auto& [values, gains, is_feedback] = *nudging;
    const Index readings = u.rows * network.outputs,
                columns = values.size() == readings ? 1 : variants.count;
    require(
        values.size() == readings * columns && has_shape(gains, network.states, network.outputs),
        "nudges");
    rows.nudges = {values.data(), columns, gains, is_feedback};
  }
  Array outputs({u.rows, network.outputs, variants.count});
  double* out = outputs.mutable_data();
  const Stepped found = released(1, [&](Execution& run) {
    return build->sweeps.step_network(network, variants, rows, dt, out, run);
  });
  return std::make_tuple(outputs, found.wrong_row, found.wrong_factor);
}

inline void bind_stepping(py::module_& module) {
  py::class_<VaryingNetwork>(module, "VaryingNetwork", py::module_local())
      .def(py::init(&varying_network))
      .def("settled", &settled)
      .def("stepped", &stepped);
}

}  // namespace symid::bindings
