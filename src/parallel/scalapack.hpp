#pragma once

// The reference back end for shared fronts, and the LU of what finds no pivot. Collective as
// shared_algebra.hpp is.

#include "dense/kernels.hpp"
#include "parallel/view.hpp"

namespace findgf::parallel::scalapack {

void multiply(dense::Kernels& kernels, const View& c, dense::Update update, const View& a, dense::Op op_a,
              const View& b, dense::Op op_b);

/// target ← source⁻¹ by LU, for any layout. Throws dense::SingularPivot.
void invert(dense::Kernels& kernels, const View& target, const View& source);

}  // namespace findgf::parallel::scalapack
