// Highway includes this file again for each instruction set, in a namespace of its own.

#include "dense/block_kernels.hpp"

#include <algorithm>
#include <cstring>
#include <limits>

#include "dense/instruction_sets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dense/block_kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();

#include "dense/vector-inl.hpp"
// The others stand on that one,
#include "dense/complex-inl.hpp"
// and on that.
#include "dense/lane_algebra-inl.hpp"
#include "dense/lane_moves-inl.hpp"
#include "dense/tile-inl.hpp"

namespace findgf::dense::HWY_NAMESPACE {
const BlockKernels* block_table() {
  static const BlockKernels kernels{lanes,
                                    tile::load,
                                    tile::store,
                                    tile::mix,
                                    tile::scale,
                                    tile::compare,
                                    tile::raise_peaks,
                                    tile::add_sums,
                                    lane::load,
                                    lane::store,
                                    lane::zero,
                                    lane::mix,
                                    lane::mirror,
                                    lane::multiply,
                                    lane::multiply_sparse,
                                    lane::find_nonzero,
                                    lane::invert,
                                    lane::raise,
                                    lane::compare,
                                    lane::add_sums};
  return &kernels;
}
}  // namespace findgf::dense::HWY_NAMESPACE

HWY_AFTER_NAMESPACE();

#if HWY_ONCE

namespace findgf::dense {

std::vector<const BlockKernels*> block_kernels() {
  return FINDGF_SUPPORTED_TABLES(BlockKernels, block_table);
}

}  // namespace findgf::dense

#endif
