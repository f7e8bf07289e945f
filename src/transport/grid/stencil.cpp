#include "transport/grid/stencil.hpp"

#include <fmt/format.h>

#include <cmath>

#include "transport/model/occupation.hpp"

namespace findgf::transport {
namespace {

/// Builds the blocks of one valley.
class Stencil {
 public:
  Stencil(const Materials& materials, const Valley& valley, int number)
      : materials_(materials),
        grid_(materials.grid()),
        spacings_(spacings_of(grid_)),
        valley_(valley),
        number_(number),
        slice_(checked_size(grid_) / grid_.shape[0]) {
    for (std::size_t axis = 0; axis < grid_.shape.size(); ++axis)
      usual_.push_back(hopping(axis, valley.mass[axis]));
    const bool is_isotropic = std::ranges::count(usual_, usual_[0]) == std::ssize(usual_);
    onsite_ = is_isotropic ? 2 * static_cast<double>(usual_.size()) * usual_[0]
                           : 2 * std::accumulate(usual_.begin(), usual_.end(), 0.0);
  }

  void add_device(SparseMatrix& h, Stretch nodes, const PotentialShare& potential) const {
    add_rows(h, nodes, 0, 0, {potential.near, potential.first_near});
  }

  /// It continues the slice that begins at the node `first`.
  void add_lead(Lead& lead, Index first, std::span<const double> potential) const {
    add_rows(lead.h00, {first, first + slice_}, first, 1, {potential, first});
    for (Index i = 0; i < slice_; ++i) {
      const Site site = site_at(first + i, {potential, first});
      add(lead.h01, i, i, -hopping(0, site.mass[0]));
      if (!site.is_cut) add(lead.coupling, first + i, i, -hopping(0, site.mass[0]));
    }
  }

 private:
  struct Table {
    std::span<const double> values;
    std::int64_t first;
  };
  struct Site {
    std::array<double, 3> mass;
    double potential;
    bool is_cut;

    [[nodiscard]] bool is_wall() const { return is_cut || std::isinf(potential); }
  };

  [[nodiscard]] Site site_at(Index node, const Table& potential) const {
    const Materials::Node found = materials_.at(node);
    return {materials_.mass_of(found, number_).value_or(valley_.mass),
            (potential.values.empty() ? 0 : potential.values[node - potential.first]) + found.band_offset,
            found.is_wall()};
  }

  [[nodiscard]] double hopping(std::size_t axis, double mass) const {
    return kinetic_unit / (mass * spacings_[axis] * spacings_[axis]);
  }
  /// A wall's mass does not count.
  [[nodiscard]] double hopping(std::size_t axis, const Site& one, const Site& other) const {
    return hopping(axis, other.is_wall() ? one.mass[axis]
                         : one.is_wall() ? other.mass[axis]
                                         : (one.mass[axis] + other.mass[axis]) / 2);
  }

  void add(SparseMatrix& matrix, Index row, Index col, double value) const {
    matrix.add(row, col, value);
    if (!grid_.valleys.empty()) matrix.flavours.push_back(number_);
  }

  /// The rows count from the node `origin`, and have hoppings from `first_axis` on.
  void add_rows(SparseMatrix& h, Stretch nodes, Index origin, std::size_t first_axis,
                const Table& potential) const {
    const std::vector<int>& shape = grid_.shape;
    const std::size_t most = h.values.size() + nodes.size() * (1 + 2 * shape.size());
    h.rows.reserve(most);
    h.cols.reserve(most);
    h.values.reserve(most);
    for (auto node = static_cast<Index>(nodes.first); node < nodes.end; ++node) {
      const Index row = node - origin;
      const Site site = site_at(node, potential);
      const std::size_t diagonal = h.values.size();
      add(h, row, row, site.is_cut ? std::numeric_limits<double>::infinity() : onsite_ + site.potential);
      Index stride = slice_ * shape[0];
      for (std::size_t axis = 0; axis < shape.size() && !site.is_cut; ++axis) {
        stride /= shape[axis];
        for (const int step : {-1, 1}) {
          const int place = node / stride % shape[axis] + step;
          const bool is_inside = axis >= first_axis && place >= 0 && place < shape[axis];
          const Site other = is_inside ? site_at(node + step * stride, potential) : site;
          const double t = hopping(axis, site, other);
          h.values[diagonal] += t - usual_[axis];
          if (!is_inside || step < 0 || other.is_cut) continue;
          add(h, row, row + stride, -t);
          add(h, row + stride, row, -t);
        }
      }
    }
  }

  const Materials& materials_;
  const Grid& grid_;
  std::array<double, 3> spacings_;
  const Valley& valley_;
  int number_;
  Index slice_;
  std::vector<double> usual_;  // the hoppings outside the regions
  double onsite_ = 0;          // there
};

Device make_whole_device(const Materials& materials) {
  const Grid& grid = materials.grid();
  const Index size = checked_size(grid);
  const std::span<const double> all = grid.potential;
  if (!all.empty() && std::ssize(all) != size) {
    throw Error(Failure::input,
                fmt::format("grid.potential has {} values, but the grid has {} nodes", all.size(), size));
  }
  const std::size_t slice = all.size() / grid.shape[0];
  return make_device_share(materials, {0, size}, {all, 0, all.first(slice), all.last(slice)});
}

}  // namespace

Device make_device_share(const Materials& materials, Stretch nodes, const PotentialShare& potential) {
  const Grid& grid = materials.grid();
  const Index size = checked_size(grid);
  const Index slice = size / grid.shape[0];
  const std::array<double, 3> spacings = spacings_of(grid);
  Device device{{size, size}, {}, {{"left"}, {"right"}}};
  device.free_dimensions = grid.free_dimensions;
  device.free_spacing = spacings[0];
  device.node_volume = node_extent(grid, 3);
  device.modes = grid.modes;
  device.slice_size = grid.modes != 0 ? slice : 0;
  for (std::int64_t node = nodes.first; node < nodes.end; ++node) {
    const auto [x, y, z] = indices_of(grid.shape, node);
    device.positions.push_back({x * spacings[0], y * spacings[1], z * spacings[2]});
  }
  for (Lead& lead : device.leads) {
    lead.h00 = lead.h01 = {slice, slice};
    lead.coupling = {size, slice};
  }
  for (const Valley& valley : valleys_of(grid)) {
    const Stencil stencil(materials, valley, static_cast<int>(device.flavours.size()));
    Flavour& flavour = device.flavours.emplace_back(Flavour{valley.degeneracy});
    for (int axis = 0; axis < grid.free_dimensions; ++axis)
      flavour.free_mass *= std::pow(valley.mass[grid.shape.size() + axis], 1.0 / grid.free_dimensions);
    stencil.add_device(device.hamiltonian, nodes, potential);
    stencil.add_lead(device.leads[0], 0, potential.first_slice);
    stencil.add_lead(device.leads[1], size - slice, potential.last_slice);
  }
  return device;
}

Device make_device(const Grid& grid) {
  const dense::MaskedTraps masked;
  return make_whole_device(Materials(grid));
}

Device make_device(const Poisson& poisson) {
  const dense::MaskedTraps masked;
  return make_whole_device(Materials(poisson));
}

}  // namespace findgf::transport
