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

/// Some rows of H with their positions, and the whole leads. `grid.potential` is not used. A node that
/// is_wall() has no hoppings in the device.
Device make_device_share(const Grid& grid, Stretch nodes, const PotentialShare& potential,
                         const std::function<bool(Index)>& is_wall = {});
Device make_whole_device(const Grid& grid, const std::function<bool(Index)>& is_wall);

/// The grid's valleys, or the one of its effective mass.
std::vector<Valley> valleys_of(const Grid& grid);
/// A node's index along each axis.
std::array<int, 3> indices_of(std::span<const int> shape, std::int64_t node);

}  // namespace findgf::transport
