#pragma once

#include "analysis/plan.hpp"
#include "dense/gauss_jordan.hpp"

namespace findgf::engine {

bool takes_block_method(const analysis::Step& step, Merge merge);

/// Leaves 𝒰 in a complex front, and 𝓛 if it is to be kept, by one of Li and Darve's methods for a front in
/// two halves. If a sub-block is near singular it returns false and leaves the front as it was.
bool eliminate_by_blocks(dense::Kernels& kernels, const dense::Matrix& front, const analysis::Step& step,
                         Merge merge, const dense::PivotRule& rule, dense::Keep keep);

}  // namespace findgf::engine
