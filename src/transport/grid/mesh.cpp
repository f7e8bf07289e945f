#include "transport/grid/mesh.hpp"

#include <fmt/format.h>

#include <cmath>

#include "transport/keys/declarations.hpp"
#include "transport/model/occupation.hpp"

namespace findgf::transport {
namespace {

/// Builds the blocks of one valley.
struct Stencil {
  Stencil(const Grid& grid, const Valley& valley, int number) : flavour(grid.valleys.empty() ? -1 : number) {
    for (std::size_t axis = 0; axis < grid.shape.size(); ++axis)
      hoppings.push_back(kinetic_unit / (valley.mass[axis] * grid.spacing * grid.spacing));
    const bool is_isotropic = std::ranges::count(hoppings, hoppings[0]) == std::ssize(hoppings);
    onsite = is_isotropic ? 2 * static_cast<double>(hoppings.size()) * hoppings[0]
                          : 2 * std::accumulate(hoppings.begin(), hoppings.end(), 0.0);
  }

  void add(SparseMatrix& matrix, Index row, Index col, double value) const {
    matrix.add(row, col, value);
    if (flavour >= 0) matrix.flavours.push_back(flavour);
  }

  /// Adds the rows `nodes` of H for a box with the grid's last axes, whose potential is given for those.
  template <class IsWall>
  void add_rows(SparseMatrix& h, std::span<const int> shape, Stretch nodes, std::span<const double> potential,
                IsWall is_wall) const {
    const std::size_t most = h.values.size() + nodes.size() * (1 + 2 * shape.size());
    h.rows.reserve(most);
    h.cols.reserve(most);
    h.values.reserve(most);
    for (auto i = static_cast<Index>(nodes.first); i < nodes.end; ++i) {
      if (is_wall(i)) {
        add(h, i, i, std::numeric_limits<double>::infinity());
        continue;
      }
      add(h, i, i, onsite + (potential.empty() ? 0 : potential[i - nodes.first]));
      Index stride = h.row_count;
      for (std::size_t axis = 0; axis < shape.size(); ++axis) {
        stride /= shape[axis];
        if (i / stride % shape[axis] + 1 == shape[axis] || is_wall(i + stride)) continue;
        const double t = std::span(hoppings).last(shape.size())[axis];
        add(h, i, i + stride, -t);
        add(h, i + stride, i, -t);
      }
    }
  }

  int flavour;
  std::vector<double> hoppings;
  double onsite = 0;
};

}  // namespace

Index checked_size(const Grid& grid) {
  check_ranges(fields_to_read(grid), "grid");
  require(!grid.shape.empty() && grid.shape.size() <= 3, "grid.shape must have one to three sizes");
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

Device make_device_share(const Grid& grid, Stretch nodes, const PotentialShare& potential,
                         const std::function<bool(Index)>& is_wall) {
  const Index size = checked_size(grid);
  const Index slice = size / grid.shape[0];
  Device device{{size, size}, {}, {{"left"}, {"right"}}};
  device.free_dimensions = grid.free_dimensions;
  device.free_spacing = grid.spacing;
  device.node_volume = std::pow(grid.spacing, 3);
  for (std::int64_t node = nodes.first; node < nodes.end; ++node) {
    const auto [x, y, z] = indices_of(grid.shape, node);
    device.positions.push_back({x * grid.spacing, y * grid.spacing, z * grid.spacing});
  }
  for (Lead& lead : device.leads) {
    lead.h00 = lead.h01 = {slice, slice};
    lead.coupling = {size, slice};
  }
  for (const Valley& valley : valleys_of(grid)) {
    const Stencil stencil(grid, valley, static_cast<int>(device.flavours.size()));
    Flavour& flavour = device.flavours.emplace_back(Flavour{valley.degeneracy});
    for (int axis = 0; axis < grid.free_dimensions; ++axis)
      flavour.free_mass *= std::pow(valley.mass[grid.shape.size() + axis], 1.0 / grid.free_dimensions);
    const auto walls_from = [&](Index first) {
      return [&, first](Index i) { return is_wall && is_wall(first + i); };
    };
    stencil.add_rows(device.hamiltonian, grid.shape, nodes, potential.own, walls_from(0));
    for (Lead& lead : device.leads) {
      const bool is_first = &lead == device.leads.data();
      const Index first = is_first ? 0 : size - slice;
      stencil.add_rows(lead.h00, std::span(grid.shape).subspan(1), {0, slice},
                       is_first ? potential.first_slice : potential.last_slice, walls_from(first));
      for (Index i = 0; i < slice; ++i) {
        stencil.add(lead.h01, i, i, -stencil.hoppings[0]);
        if (!walls_from(first)(i)) stencil.add(lead.coupling, first + i, i, -stencil.hoppings[0]);
      }
    }
  }
  return device;
}

Device make_whole_device(const Grid& grid, const std::function<bool(Index)>& is_wall) {
  const Index size = checked_size(grid);
  const std::span<const double> all = grid.potential;
  if (!all.empty() && std::ssize(all) != size) {
    throw Error(Failure::input,
                fmt::format("grid.potential has {} values, but the grid has {} nodes", all.size(), size));
  }
  const std::size_t slice = all.size() / grid.shape[0];
  return make_device_share(grid, {0, size}, {all, all.first(slice), all.last(slice)}, is_wall);
}

Device make_device(const Grid& grid) {
  const dense::MaskedTraps masked;
  return make_whole_device(grid, {});
}

}  // namespace findgf::transport
