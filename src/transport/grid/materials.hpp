#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// What the regions and the gates make of a grid's nodes.
class Materials {
 public:
  /// Throws if a box holds no node, or a gate lies on a lead's end slice. It keeps a reference.
  explicit Materials(const Poisson& poisson);

  struct Node {
    double permittivity;
    double doping;  ///< in nm⁻³
    bool is_insulator = false;
    int gate = -1;
    double offset = 0;  ///< of that gate

    [[nodiscard]] bool is_wall() const { return is_insulator || gate >= 0; }
  };
  /// Given the tables' values there.
  [[nodiscard]] Node at(Index node, double permittivity = 1, double doping = 0) const;
  [[nodiscard]] std::function<bool(Index)> walls() const {
    return [this](Index node) { return at(node).is_wall(); };
  }

 private:
  [[nodiscard]] bool holds(const Box& box, const std::array<int, 3>& indices) const;
  /// The first and the last index that a box holds along an axis.
  [[nodiscard]] std::array<double, 2> span_of(const Box& box, std::size_t axis) const;
  void require_nodes(const Box& box, const std::string& name) const;

  const Poisson& poisson_;
};

}  // namespace findgf::transport
