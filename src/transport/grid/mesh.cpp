#include "transport/grid/mesh.hpp"

#include <fmt/format.h>

#include <cmath>

#include "transport/keys/declarations.hpp"

namespace findgf::transport {

Index checked_size(const Grid& grid) {
  check_ranges(fields_to_read(grid), "grid");
  require(!grid.shape.empty() && grid.shape.size() <= 3, "grid.shape must have one to three sizes");
  require(grid.spacings.size() <= 1 || grid.spacings.size() == grid.shape.size(),
          fmt::format("grid.spacing has {} numbers, but needs one, or one for each of the {} axes",
                      grid.spacings.size(), grid.shape.size()));
  const double size = std::accumulate(grid.shape.begin(), grid.shape.end(), 1.0, std::multiplies());
  require(size < 0x1p28, fmt::format("grid.shape makes {:.3g} nodes; the limit is 2^28", size));
  require(grid.free_dimensions + grid.shape.size() <= 3,
          fmt::format("grid.free_dimensions must be from 0 to {}, so that there are at most three in all",
                      3 - grid.shape.size()));
  return static_cast<Index>(size);
}

std::vector<Valley> valleys_of(const Grid& grid) {
  const double mass = grid.effective_mass;
  return grid.valleys.empty() ? std::vector{Valley{{mass, mass, mass}}} : grid.valleys;
}

std::array<int, 3> indices_of(std::span<const int> shape, std::int64_t node) {
  std::array<int, 3> indices{};
  for (std::size_t axis = shape.size(); axis-- > 0; node /= shape[axis])
    indices[axis] = static_cast<int>(node % shape[axis]);
  return indices;
}

std::array<double, 3> spacings_of(const Grid& grid) {
  std::array<double, 3> spacings{};
  spacings.fill(grid.spacings.empty() ? grid.spacing : grid.spacings.front());
  std::ranges::copy(grid.spacings, spacings.begin());
  return spacings;
}

double node_extent(const Grid& grid, std::size_t dimensions) {
  if (grid.spacings.empty()) return std::pow(grid.spacing, dimensions);
  const std::array<double, 3> spacings = spacings_of(grid);
  return std::accumulate(spacings.begin(), spacings.begin() + dimensions, 1.0, std::multiplies());
}

}  // namespace findgf::transport
