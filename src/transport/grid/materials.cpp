#include "transport/grid/materials.hpp"

#include <fmt/format.h>

#include <cmath>

#include "io/fields.hpp"
#include "transport/grid/mesh.hpp"

namespace findgf::transport {

Materials::Materials(const Grid& grid) : grid_(grid) {
  checked_size(grid);
  add(grid.regions);
}

Materials::Materials(const Poisson& poisson) : Materials(poisson.grid) {
  require(grid_.shape.size() + grid_.free_dimensions == 3,
          fmt::format("Poisson's equation needs three dimensions in all: for a grid with {}, set "
                      "grid.free_dimensions = {}",
                      grid_.shape.size(), 3 - grid_.shape.size()));
  require(poisson.spacing == Poisson().spacing && poisson.box.axes == Box().axes && poisson.neutral.empty(),
          "poisson.spacing, neutral, x, y and z are for atoms; a grid is its own mesh");
  add(poisson.regions);
  const double spacing = spacings_of(grid_)[0];
  for (int number = 0; const Gate& gate : poisson.gates) {
    const std::string name = "the gate " + io::quoted(gate.name);
    require(!gate.parts.empty(), name + " has no box");
    for (const Gate::Part& part : gate.parts) {
      const auto [first, last] =
          gates_.emplace_back(GatePart{nodes_of(part.box, name), number, part.offset}).nodes[0];
      require(first > 0 && last < grid_.shape[0] - 1,
              fmt::format("{} lies on a lead's end slice, which the lead would continue for ever; keep its x "
                          "between {:g} and {:g} nm",
                          name, spacing, (grid_.shape[0] - 2) * spacing));
    }
    ++number;
  }
}

void Materials::add(std::span<const Region> regions) {
  const std::size_t valleys = valleys_of(grid_).size();
  for (const Region& region : regions) {
    const std::string name = fmt::format("region {}", regions_.size() + 1);
    require(!region.donors, name + " has donors, which are for atoms; a grid takes `doping`, in cm⁻³");
    require(region.mass.empty() || region.mass.size() == valleys,
            fmt::format("{} needs a mass for each valley, and has {} for {}; one that differs "
                        "between the axes is a list within the list",
                        name, region.mass.size(), valleys));
    regions_.emplace_back(nodes_of(region.box, name), &region);
  }
}

Materials::Nodes Materials::nodes_of(const Box& box, const std::string& name) const {
  constexpr double rounding = 1e-6;  // of the spacing
  Nodes nodes{};
  for (std::size_t axis = 0; axis < 3; ++axis) {
    require(axis < grid_.shape.size() || box.axes[axis] == Box::whole,
            fmt::format("{} has bounds in {}, but the grid has no such axis", name, "xyz"[axis]));
    if (axis >= grid_.shape.size()) continue;
    const auto [from, to] = box.axes[axis];
    const double spacing = spacings_of(grid_)[axis];
    const double first = std::max(0.0, std::ceil(from / spacing - rounding));
    const double last = std::min(grid_.shape[axis] - 1.0, std::floor(to / spacing + rounding));
    require(from <= to && first <= last,
            fmt::format("{} holds no node: its {} is from {:g} to {:g} nm, and the nodes lie {:g} nm apart "
                        "from 0 to {:g}",
                        name, "xyz"[axis], from, to, spacing, (grid_.shape[axis] - 1) * spacing));
    nodes[axis] = {static_cast<int>(first), static_cast<int>(last)};
  }
  return nodes;
}

Materials::Node Materials::at(Index node, double permittivity, double doping) const {
  Node found{permittivity, doping};
  const std::array<int, 3> indices =
      regions_.empty() && gates_.empty() ? std::array<int, 3>() : indices_of(grid_.shape, node);
  const auto is_in = [&](const Nodes& nodes) {
    return std::ranges::equal(
        indices, nodes, [](int index, const auto& ends) { return ends[0] <= index && index <= ends[1]; });
  };
  for (int number = 0; number < std::ssize(regions_); ++number) {
    if (!is_in(regions_[number].first)) continue;
    const Region& region = *regions_[number].second;
    found.permittivity = region.permittivity.value_or(found.permittivity);
    found.doping = region.doping.value_or(found.doping);
    found.is_insulator = region.insulator.value_or(found.is_insulator);
    found.band_offset = region.band_offset.value_or(found.band_offset);
    if (!region.mass.empty()) found.region_of_mass = number;
  }
  for (const GatePart& part : gates_) {
    if (is_in(part.nodes)) std::tie(found.gate, found.offset) = std::pair(part.gate, part.offset);
  }
  found.doping *= found.is_wall() ? 0 : cm3_in_nm3;
  return found;
}

}  // namespace findgf::transport
