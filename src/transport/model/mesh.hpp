#pragma once

#include <findgf/transport.hpp>

#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// The number of nodes. Throws if the grid makes no sense.
Index checked_size(const Grid& grid);

/// A grid's potential, as far as a rank needs it. All are empty if there is none.
struct PotentialShare {
  std::span<const double> own;  ///< of its stretch of the nodes
  std::span<const double> first_slice;
  std::span<const double> last_slice;
};

/// Some rows of H with their positions, and the whole leads. `grid.potential` is not used.
Device make_device_share(const Grid& grid, Stretch nodes, const PotentialShare& potential);

}  // namespace findgf::transport
