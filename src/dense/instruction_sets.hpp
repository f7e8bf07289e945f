#pragma once

// For the files that Highway compiles once for each instruction set. It has to come before Highway's headers.

// The tiles need a vector length that is known when compiling, and gain nothing from the other x86 levels.
#define HWY_DISABLED_TARGETS \
  (HWY_SSSE3 | HWY_SSE4 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)

#include <hwy/targets.h>

#include <array>
#include <cstdint>
#include <vector>

#define FINDGF_UNROLL _Pragma("GCC unroll 8")

namespace findgf::dense {

/// The tables for the instruction sets that this processor has, best first. A getter is null if its set has
/// not been compiled. A build for one processor, or NEON without the crypto extension, has its set as the
/// baseline.
template <class Table>
std::vector<const Table*> supported_tables(const std::array<const Table* (*)(), 3>& getters,
                                           const Table* baseline) {
  constexpr std::array<std::int64_t, 3> targets{HWY_AVX3, HWY_AVX2, HWY_NEON};
  const std::int64_t supported = hwy::SupportedTargets();
  std::vector<const Table*> tables;
  for (std::size_t k = 0; k < targets.size(); ++k) {
    if (getters[k] != nullptr && (supported & targets[k]) != 0) tables.push_back(getters[k]());
  }
  if (baseline != nullptr && (tables.empty() || tables.back() != baseline)) tables.push_back(baseline);
  return tables;
}

}  // namespace findgf::dense

#define FINDGF_SUPPORTED_TABLES(Table, getter)                                                         \
  supported_tables<Table>({HWY_CHOOSE_AVX3(getter), HWY_CHOOSE_AVX2(getter), HWY_CHOOSE_NEON(getter)}, \
                          HWY_STATIC_DISPATCH(getter)())
