#include <fmt/core.h>

#include <cmath>
#include <findgf/transport.hpp>

namespace findgf::transport {
namespace {

constexpr double kinetic_unit = 0.0380998212;  // ħ²/2mₑ in eV nm²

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

}  // namespace

Device make_device(const Grid& grid) {
  const Index size = checked_size(grid);
  const Index slice = size / grid.shape[0];
  const double t = kinetic_unit / (grid.effective_mass * grid.spacing * grid.spacing);
  Device device{{size, size}, {}, {{"left"}, {"right"}}};
  SparseMatrix& h = device.hamiltonian;
  for (Index i = 0; i < size; ++i) {
    h.add(i, i,
          2 * static_cast<double>(grid.shape.size()) * t + (grid.potential.empty() ? 0 : grid.potential[i]));
    std::array<double, 3>& position = device.positions.emplace_back();
    Index stride = size;
    for (std::size_t axis = 0; axis < grid.shape.size(); ++axis) {
      stride /= grid.shape[axis];
      const int along = i / stride % grid.shape[axis];
      position[axis] = along * grid.spacing;
      if (along + 1 == grid.shape[axis]) continue;
      h.add(i, i + stride, -t);
      h.add(i + stride, i, -t);
    }
  }
  for (Lead& lead : device.leads) {
    const Index first = &lead == device.leads.data() ? 0 : size - slice;
    const auto in_slice = [&](Index i) { return i >= first && i < first + slice; };
    lead.h00 = lead.h01 = {slice, slice};
    lead.coupling = {size, slice};
    for (std::size_t k = 0; k < h.values.size(); ++k) {
      if (in_slice(h.rows[k]) && in_slice(h.cols[k]))
        lead.h00.add(h.rows[k] - first, h.cols[k] - first, h.values[k]);
    }
    for (Index i = 0; i < slice; ++i) {
      lead.h01.add(i, i, -t);
      lead.coupling.add(first + i, i, -t);
    }
  }
  return device;
}

}  // namespace findgf::transport
