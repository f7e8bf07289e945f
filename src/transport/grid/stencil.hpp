#pragma once

#include "transport/grid/materials.hpp"
#include "transport/grid/mesh.hpp"

namespace findgf::transport {

/// A grid's potential, as far as a rank needs it. All are empty if there is none.
struct PotentialShare {
  std::span<const double> near;  ///< of its stretch of the nodes, and of their neighbours
  std::int64_t first_near = 0;
  std::span<const double> first_slice;
  std::span<const double> last_slice;
};

/// Some rows of H with their positions, and the whole leads. `grid.potential` is not used. An insulator or a
/// gate has no hoppings in the device.
Device make_device_share(const Materials& materials, Stretch nodes, const PotentialShare& potential);

}  // namespace findgf::transport
