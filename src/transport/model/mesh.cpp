#include "transport/model/mesh.hpp"

#include <fmt/format.h>

#include <cmath>

namespace findgf::transport {
namespace {

constexpr double kinetic_unit = 0.0380998212;  // ħ²/2mₑ in eV nm²

/// Adds the rows `nodes` of H for a box, whose potential is given for those.
void add_rows(SparseMatrix& h, std::span<const int> shape, Stretch nodes, double onsite, double t,
              std::span<const double> potential) {
  const std::size_t most = nodes.size() * (1 + 2 * shape.size());
  h.rows.reserve(most);
  h.cols.reserve(most);
  h.values.reserve(most);
  for (auto i = static_cast<Index>(nodes.first); i < nodes.end; ++i) {
    h.add(i, i, onsite + (potential.empty() ? 0 : potential[i - nodes.first]));
    Index stride = h.row_count;
    for (const int extent : shape) {
      stride /= extent;
      if (i / stride % extent + 1 == extent) continue;
      h.add(i, i + stride, -t);
      h.add(i + stride, i, -t);
    }
  }
}

}  // namespace

Index checked_size(const Grid& grid) {
  const auto require = [](bool condition, const std::string& message) {
    if (!condition) throw Error(Failure::input, message);
  };
  require(!grid.shape.empty() && grid.shape.size() <= 3, "grid.shape must have one to three sizes");
  double size = 1;
  for (const int extent : grid.shape) {
    require(extent >= 1, "each size in grid.shape must be at least 1");
    size *= extent;
  }
  require(size < 0x1p28, fmt::format("grid.shape makes {:.3g} nodes; the limit is 2^28", size));
  require(grid.spacing > 0 && std::isfinite(grid.spacing), "grid.spacing must be above 0");
  require(grid.effective_mass > 0 && std::isfinite(grid.effective_mass),
          "grid.effective_mass must be above 0");
  require(
      grid.potential.empty() || static_cast<double>(grid.potential.size()) == size,
      fmt::format("grid.potential has {} values, but the grid has {} nodes", grid.potential.size(), size));
  return static_cast<Index>(size);
}

Device make_device_share(const Grid& grid, Stretch nodes, const PotentialShare& potential) {
  const Index size = checked_size(grid);
  const Index slice = size / grid.shape[0];
  const double t = kinetic_unit / (grid.effective_mass * grid.spacing * grid.spacing);
  const double onsite = 2 * static_cast<double>(grid.shape.size()) * t;
  Device device{{size, size}, {}, {{"left"}, {"right"}}};
  add_rows(device.hamiltonian, grid.shape, nodes, onsite, t, potential.own);
  device.positions.resize(nodes.size());
  for (std::size_t k = 0; k < nodes.size(); ++k) {
    std::int64_t rest = nodes.first + static_cast<std::int64_t>(k);
    for (std::size_t axis = grid.shape.size(); axis-- > 0; rest /= grid.shape[axis])
      device.positions[k][axis] = static_cast<double>(rest % grid.shape[axis]) * grid.spacing;
  }
  for (Lead& lead : device.leads) {
    const bool is_first = &lead == device.leads.data();
    lead.h00 = lead.h01 = {slice, slice};
    lead.coupling = {size, slice};
    add_rows(lead.h00, std::span(grid.shape).subspan(1), {0, slice}, onsite, t,
             is_first ? potential.first_slice : potential.last_slice);
    for (Index i = 0; i < slice; ++i) {
      lead.h01.add(i, i, -t);
      lead.coupling.add((is_first ? 0 : size - slice) + i, i, -t);
    }
  }
  return device;
}

Device make_device(const Grid& grid) {
  const Index size = checked_size(grid);
  const std::span<const double> all = grid.potential;
  const std::size_t slice = all.size() / grid.shape[0];
  return make_device_share(grid, {0, size}, {all, all.first(slice), all.last(slice)});
}

}  // namespace findgf::transport
