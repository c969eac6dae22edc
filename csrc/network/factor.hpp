// The value of a factor's expression, in every lane.
#pragma once

#include <cmath>

#include "../base/lanes.hpp"
#include "varying.hpp"

namespace symid {

class Factor {
 public:
  explicit Factor(const std::vector<Instruction>& program)
      : program_(program), stack_(program.size()) {
    for (const Instruction& step : program) {
      if (step.code == Instruction::kLoad) reads.push_back(Index(step.operand));
    }
    seen_.resize(reads.size());
  }

  // Whether it had to be worked out again. Many inputs keep a value for long runs.
  bool update(const Pack* z) {
    bool is_same = is_known_;
    for (std::size_t k = 0; k < reads.size(); ++k) {
      is_same = is_same && is_equal(seen_[k], z[reads[k]]);
      seen_[k] = z[reads[k]];
    }
    if (is_same) return false;
    const Pack found = evaluate(z);
    const Mask is_sound = (found >= 0) & (found < INFINITY);
    value = is_sound ? found : Pack{}, is_wrong = !is_sound[0], is_known_ = true;
    return true;
  }

  std::vector<Index> reads;  // places in z
  Pack value{};              // zero in place of one that is negative or not finite,
  bool is_wrong = false;     // as it is in lane 0

 private:
  // The lanes are alike wherever only inputs are involved.
  template <class Function>
  static Pack each(Pack a, Pack b, Function function) {
    Pack result = broadcast(function(a[0], b[0]));
    for (int lane = 1; lane < kLanes; ++lane) {
      if (a[lane] != a[0] || b[lane] != b[0]) result[lane] = function(a[lane], b[lane]);
    }
    return result;
  }

  static Pack apply(Instruction::Code code, Pack a, Pack b) {
    using I = Instruction;
    switch (code) {
      case I::kNegative:
        return -a;
      case I::kAbsolute:
        return a < 0 ? -a : a;
      case I::kSqrt:
        return each(a, b, [](double x, double) { return std::sqrt(x); });
      case I::kExp:
        return each(a, b, [](double x, double) { return std::exp(x); });
      case I::kLog:
        return each(a, b, [](double x, double) { return std::log(x); });
      case I::kLog10:
        return each(a, b, [](double x, double) { return std::log10(x); });
      case I::kSin:
        return each(a, b, [](double x, double) { return std::sin(x); });
      case I::kCos:
        return each(a, b, [](double x, double) { return std::cos(x); });
      case I::kSign:
        return a > 0 ? broadcast(1) : a < 0 ? broadcast(-1) : a;
      case I::kAdd:
        return a + b;
      case I::kSubtract:
        return a - b;
      case I::kMultiply:
        return a * b;
      case I::kDivide:
        return a / b;
      case I::kPower:
        return each(a, b, [](double x, double y) { return std::pow(x, y); });
      case I::kMinimum:
        return ((a < b) | (a != a)) ? a : b;
      default:
        return ((a > b) | (a != a)) ? a : b;
    }
  }

  Pack evaluate(const Pack* z) {
    Pack* end = stack_.data();
    for (const auto& [code, operand] : program_) {
      if (code == Instruction::kLoad) {
        *end++ = z[Index(operand)];
      } else if (code == Instruction::kConstant) {
        *end++ = broadcast(operand);
      } else {
        const Pack second = code < Instruction::kAdd ? Pack{} : *--end;
        end[-1] = apply(code, end[-1], second);
      }
    }
    return stack_[0];
  }

  const std::vector<Instruction>& program_;
  std::vector<Pack> stack_, seen_;
  bool is_known_ = false;
};

}  // namespace symid
