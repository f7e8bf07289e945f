// Highway includes this file again for each instruction set, in a namespace of its own.

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <utility>

#include "dense/kernel_table.hpp"

// The tiles need a vector length that is known when compiling, and gain nothing from the other x86 levels.
#define HWY_DISABLED_TARGETS \
  (HWY_SSSE3 | HWY_SSE4 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dense/vector_kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

#define FINDGF_UNROLL _Pragma("GCC unroll 8")

HWY_BEFORE_NAMESPACE();

#if HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128 && HWY_HAVE_FLOAT64

#include "dense/vector-inl.hpp"
// The others stand on that one.
#include "dense/column-inl.hpp"
#include "dense/gauss_jordan-inl.hpp"
#include "dense/move-inl.hpp"
#include "dense/multiply-inl.hpp"
#include "dense/runs-inl.hpp"

namespace findgf::dense::HWY_NAMESPACE {
const KernelTable* table() {
  static const KernelTable kernels{lanes == 8 ? "AVX-512" : hwy::TargetName(HWY_TARGET),
                                   multiply,
                                   update_column,
                                   scale_column,
                                   dots,
                                   eliminate_columns,
                                   eliminate_rows,
                                   fill_zero,
                                   copy,
                                   transpose,
                                   mirror,
                                   pack,
                                   unpack,
                                   assemble,
                                   gather};
  return &kernels;
}
}  // namespace findgf::dense::HWY_NAMESPACE

#else

namespace findgf::dense::HWY_NAMESPACE {
const KernelTable* table() {
  return nullptr;
}
}  // namespace findgf::dense::HWY_NAMESPACE

#endif

HWY_AFTER_NAMESPACE();

#if HWY_ONCE

namespace findgf::dense {

std::vector<const KernelTable*> vector_kernels() {
  using Getter = const KernelTable* (*)();
  const std::array<std::pair<std::int64_t, Getter>, 3> candidates{{{HWY_AVX3, HWY_CHOOSE_AVX3(table)},
                                                                   {HWY_AVX2, HWY_CHOOSE_AVX2(table)},
                                                                   {HWY_NEON, HWY_CHOOSE_NEON(table)}}};
  std::vector<const KernelTable*> tables;
  const std::int64_t supported = hwy::SupportedTargets();
  for (const auto& [target, getter] : candidates) {
    if (getter != nullptr && (supported & target) != 0) tables.push_back(getter());
  }
  // A build for one processor, or NEON without the crypto extension, has its target as the baseline.
  if (tables.empty()) tables.push_back(HWY_STATIC_DISPATCH(table)());
  std::erase(tables, nullptr);
  return tables;
}

}  // namespace findgf::dense

#endif
