#pragma once

#include <findgf/solver.hpp>
#include <functional>

#include "parallel/communicator.hpp"

namespace findgf::engine {

/// Powers of two for a rank's rows and columns.
struct Scales {
  std::vector<double> rows;
  std::vector<double> cols;
};

/// The matrix that is being equilibrated.
struct Equilibrated {
  /// The largest entries of each row and column over all ranks, as the real and the imaginary part.
  std::span<const Complex> peaks;
  bool is_symmetric = false;                     ///< rows and columns are to get the same scales
  std::function<Index(std::size_t)> row_number;  ///< the caller's
  /// Brings the peaks up to date, once the scales have been multiplied by these. Collective.
  std::function<void(const Scales&)> rescale;
};

/// Brings each row's and column's largest entry near 1, and returns whether that has taken any scaling.
/// Collective.
bool equilibrate(const parallel::Communicator& comm, const Equilibrated& matrix, Scales& scales);

}  // namespace findgf::engine
