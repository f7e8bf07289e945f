#include "transport/grid/materials.hpp"

#include <fmt/format.h>

#include <cmath>

#include "io/fields.hpp"
#include "transport/grid/mesh.hpp"

namespace findgf::transport {
namespace {

constexpr double per_nm3_in_per_cm3 = 1e-21;

}  // namespace

Materials::Materials(const Poisson& poisson) : poisson_(poisson) {
  const Grid& grid = poisson.grid;
  checked_size(grid);
  require(grid.shape.size() + grid.free_dimensions == 3,
          fmt::format("Poisson's equation needs three dimensions in all: for a grid with {}, set "
                      "grid.free_dimensions = {}",
                      grid.shape.size(), 3 - grid.shape.size()));
  for (std::size_t k = 0; k < poisson.regions.size(); ++k)
    require_nodes(poisson.regions[k].box, fmt::format("region {}", k + 1));
  for (const Gate& gate : poisson.gates) {
    const std::string name = "the gate " + io::quoted(gate.name);
    require(!gate.parts.empty(), name + " has no box");
    for (const Gate::Part& part : gate.parts) {
      require_nodes(part.box, name);
      const auto [first, last] = span_of(part.box, 0);
      require(first > 0 && last < grid.shape[0] - 1,
              fmt::format("{} lies on a lead's end slice, which the lead would continue for ever; keep its x "
                          "between {:g} and {:g} nm",
                          name, grid.spacing, (grid.shape[0] - 2) * grid.spacing));
    }
  }
}

std::array<double, 2> Materials::span_of(const Box& box, std::size_t axis) const {
  constexpr double rounding = 1e-6;  // of the spacing
  const Grid& grid = poisson_.grid;
  const double last = axis < grid.shape.size() ? grid.shape[axis] - 1 : 0;
  return {std::max(0.0, std::ceil(box.axes[axis][0] / grid.spacing - rounding)),
          std::min(last, std::floor(box.axes[axis][1] / grid.spacing + rounding))};
}

void Materials::require_nodes(const Box& box, const std::string& name) const {
  const Grid& grid = poisson_.grid;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    const auto [from, to] = box.axes[axis];
    require(axis < grid.shape.size() || box.axes[axis] == Box::whole,
            fmt::format("{} has bounds in {}, but the grid has no such axis", name, "xyz"[axis]));
    if (axis >= grid.shape.size()) continue;
    require(from <= to && span_of(box, axis)[0] <= span_of(box, axis)[1],
            fmt::format("{} holds no node: its {} is from {:g} to {:g} nm, and the nodes lie {:g} nm apart "
                        "from 0 to {:g}",
                        name, "xyz"[axis], from, to, grid.spacing, (grid.shape[axis] - 1) * grid.spacing));
  }
}

bool Materials::holds(const Box& box, const std::array<int, 3>& indices) const {
  for (std::size_t axis = 0; axis < poisson_.grid.shape.size(); ++axis) {
    const auto [first, last] = span_of(box, axis);
    if (indices[axis] < first || indices[axis] > last) return false;
  }
  return true;
}

Materials::Node Materials::at(Index node, double permittivity, double doping) const {
  const std::array<int, 3> indices = indices_of(poisson_.grid.shape, node);
  Node found{permittivity, doping};
  for (const Region& region : poisson_.regions) {
    if (!holds(region.box, indices)) continue;
    found = {region.permittivity.value_or(found.permittivity), region.doping.value_or(found.doping),
             region.insulator.value_or(found.is_insulator)};
  }
  for (int gate = 0; gate < std::ssize(poisson_.gates); ++gate) {
    for (const Gate::Part& part : poisson_.gates[gate].parts) {
      if (holds(part.box, indices)) std::tie(found.gate, found.offset) = std::pair(gate, part.offset);
    }
  }
  found.doping *= found.is_wall() ? 0 : per_nm3_in_per_cm3;
  return found;
}

Device make_device(const Poisson& poisson) {
  const dense::MaskedTraps masked;
  return make_whole_device(poisson.grid, Materials(poisson).walls());
}

}  // namespace findgf::transport
