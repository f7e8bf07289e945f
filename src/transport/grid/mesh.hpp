#pragma once

#include <findgf/transport.hpp>

#include "transport/model/stretch.hpp"

namespace findgf::transport {

inline constexpr double cm3_in_nm3 = 1e-21;

/// The number of nodes. Throws if the grid makes no sense.
Index checked_size(const Grid& grid);

/// The grid's valleys, or the one of its effective mass.
std::vector<Valley> valleys_of(const Grid& grid);
/// A node's index along each axis.
std::array<int, 3> indices_of(std::span<const int> shape, std::int64_t node);
/// Beyond the grid's axes it is the first one's.
std::array<double, 3> spacings_of(const Grid& grid);
/// A node's length, area or volume.
double node_extent(const Grid& grid, std::size_t dimensions);

}  // namespace findgf::transport
