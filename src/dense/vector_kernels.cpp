// Highway includes this file again for each instruction set, in a namespace of its own.

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <utility>

#include "dense/instruction_sets.hpp"
#include "dense/kernel_table.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dense/vector_kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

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
                                   multiply_window,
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
  return FINDGF_SUPPORTED_TABLES(KernelTable, table);
}

}  // namespace findgf::dense

#endif
