#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// What the regions and the gates make of a grid's nodes. It keeps references.
class Materials {
 public:
  /// These throw if a box holds no node, or a gate lies on a lead's end slice.
  explicit Materials(const Grid& grid);
  explicit Materials(const Poisson& poisson);

  struct Node {
    double permittivity;
    double doping;  ///< in nm⁻³
    bool is_insulator = false;
    int gate = -1;
    double offset = 0;  ///< of that gate
    double band_offset = 0;
    int region_of_mass = -1;

    [[nodiscard]] bool is_wall() const { return is_insulator || gate >= 0; }
  };
  /// Given the tables' values there.
  [[nodiscard]] Node at(Index node, double permittivity = 1, double doping = 0) const;
  /// Nothing where it is the valley's own.
  [[nodiscard]] std::optional<std::array<double, 3>> mass_of(const Node& node, int valley) const {
    if (node.region_of_mass < 0) return std::nullopt;
    return regions_[node.region_of_mass].second->mass[valley];
  }
  [[nodiscard]] const Grid& grid() const { return grid_; }

 private:
  /// The first and the last index that a box holds along each axis.
  using Nodes = std::array<std::array<int, 2>, 3>;
  struct GatePart {
    Nodes nodes;
    int gate;
    double offset;
  };
  [[nodiscard]] Nodes nodes_of(const Box& box, const std::string& name) const;
  void add(std::span<const Region> regions);

  const Grid& grid_;
  std::vector<std::pair<Nodes, const Region*>> regions_;
  std::vector<GatePart> gates_;
};

}  // namespace findgf::transport
