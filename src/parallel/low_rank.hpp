#pragma once

#include <optional>

#include "dense/kernels.hpp"
#include "parallel/deliver.hpp"

namespace findgf::parallel {

/// A Hermitian matrix as sign · columns · columns†, but for entries of at most `dropped`.
struct LowRank {
  dense::Buffer columns;
  double sign = 1;
  double dropped = 0;
};

/// Cholesky with pivoting, for a semidefinite matrix of either sign whose diagonal is at most 1 in size.
/// `lower` has the columns that are dealt to this rank, of which the lower triangle is read and destroyed.
/// All ranks get the whole result; or nothing, if that takes over `most` columns or would drop an entry above
/// `tolerance`. Collective.
std::optional<LowRank> low_rank(const Communicator& comm, dense::Kernels& kernels, const dense::Matrix& lower,
                                int most, double tolerance);

}  // namespace findgf::parallel
