// Networks whose parts vary.
#pragma once

#include "arguments.hpp"

namespace symid::bindings {

using Program = std::vector<std::pair<int, double>>;  // each instruction's code and operand

// The matrices of a Wiring, but for its parts.
struct BranchMatrices {
  Matrix drops, leaves, direct, sensed;
};

// These own the arrays that `Variants`, `SteppedRows` and `Nudges` borrow.
struct VariantArrays {
  Array capacitances, weights, amplitudes, states;
};

struct RowArrays {
  Array u;
  CourseArrays course;
  Array waves;
};

struct NudgeArrays {
  Array values;
  Matrix gains;
  bool is_feedback;
};

template <class Visit>
void fields(BranchMatrices& x, Visit& visit) {
  visit("drops", x.drops)("leaves", x.leaves)("direct", x.direct)("sensed", x.sensed);
}

template <class Visit>
void fields(VariantArrays& x, Visit& visit) {
  visit("capacitances", x.capacitances)("weights", x.weights)("amplitudes", x.amplitudes)("states",
                                                                                          x.states);
}

template <class Visit>
void fields(RowArrays& x, Visit& visit) {
  visit("u", x.u)("course", x.course)("waves", x.waves);
}

template <class Visit>
void fields(NudgeArrays& x, Visit& visit) {
  visit("values", x.values)("gains", x.gains)("is_feedback", x.is_feedback);
}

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

inline VaryingNetwork varying_network(const BranchMatrices& matrices, Index inputs,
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

inline Variants variants_of(const VaryingNetwork& network, const VariantArrays& arrays) {
  const auto& [capacitances, weights, amplitudes, states] = arrays;
  const Index count = states.size() / network.states;
  require(count > 0 && states.size() == count * network.states &&
              capacitances.size() == states.size() &&
              amplitudes.size() == count * Index(network.waves.size()) &&
              weights.size() == count * Index(network.branches.size()),
          "variants");
  return {count, capacitances.data(), weights.data(), amplitudes.data(), states.data()};
}

inline Matrix settled(const VaryingNetwork& network, const VariantArrays& arrays,
                      const Vector& inputs, const Vector& waves, double dt) {
  require(inputs.size() == network.inputs && waves.size() == Index(network.waves.size()), "inputs");
  const Variants variants = variants_of(network, arrays);
  return released(1, [&](Execution&) {
    return build->sweeps.settle_network(network, variants, inputs.data(), waves.data(), dt);
  });
}

inline SteppedRows stepped_rows(const VaryingNetwork& network, const RowArrays& arrays,
                                const Array* y, const Vector& weights) {
  const auto& [inputs, between, waves] = arrays;
  const Channels u = channels(inputs);
  require(u.count() == network.inputs && waves.size() == u.rows * Index(network.waves.size()) &&
              (!y || (y->size() == u.rows * network.outputs && weights.size() == network.outputs)),
          "rows");
  return {u, course(between, u), waves.data(), y ? y->data() : nullptr, weights, {}};
}

inline py::object stepped(const VaryingNetwork& network, const VariantArrays& arrays,
                          const RowArrays& given, double dt,
                          const std::optional<NudgeArrays>& nudging) {
  const Variants variants = variants_of(network, arrays);
  SteppedRows rows = stepped_rows(network, given, nullptr, {});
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
  Stepped found = released(1, [&](Execution& run) {
    return build->sweeps.step_network(network, variants, rows, dt, out, run);
  });
  return named([&](auto& field) {
    field("outputs", outputs)("end", found.end);
    field("wrong_row", found.wrong_row)("wrong_factor", found.wrong_factor);
  });
}

inline void bind_stepping(py::module_& module) {
  py::class_<VaryingNetwork>(module, "VaryingNetwork", py::module_local())
      .def(py::init(&varying_network))
      .def("settled", &settled)
      .def("stepped", &stepped);
}

}  // namespace symid::bindings
