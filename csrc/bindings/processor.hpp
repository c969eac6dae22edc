// Which builds of the kernel this processor can run.
#pragma once

#include <string>
#include <vector>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace symid::bindings {

// Returns their names, fastest last. The processor is asked directly, since not every compiler's
// runtime has what __builtin_cpu_supports needs.
inline std::vector<std::string> instruction_sets() {
  std::vector<std::string> usable{"baseline"};
#if defined(__x86_64__)
  constexpr unsigned kYmm = 0x6, kZmm = 0xe0;  // in XCR0: the registers that the system saves
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned basic, extended, saved, a, b, c, d;
  if (!__get_cpuid(1, &a, &b, &basic, &d) || !has(basic, bit_OSXSAVE | bit_AVX | bit_FMA) ||
      !__get_cpuid_count(7, 0, &a, &extended, &c, &d)) {
    return usable;
  }
  asm volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!has(saved, kYmm) || !has(extended, bit_AVX2)) return usable;
  usable.push_back("avx2");
  if (has(saved, kZmm) && has(extended, bit_AVX512F | bit_AVX512DQ)) usable.push_back("avx512");
#endif
  return usable;
}

}  // namespace symid::bindings
