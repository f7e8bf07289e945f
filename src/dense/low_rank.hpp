#pragma once

#include <optional>

#include "dense/kernels.hpp"

namespace findgf::dense {

/// A Hermitian matrix as sign · columns · columns†, but for entries of at most `dropped`.
struct LowRank {
  Buffer columns;
  double sign = 1;
  double dropped = 0;
};

/// Cholesky with pivoting, for a semidefinite matrix of either sign whose diagonal is at most 1 in size. It
/// reads the lower triangle, and destroys it. Nothing if that takes over `most` columns or would drop an
/// entry above `tolerance`.
std::optional<LowRank> low_rank(Kernels& kernels, const Matrix& lower, int most, double tolerance);

}  // namespace findgf::dense
