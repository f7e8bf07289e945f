#pragma once

#include "transport/model/model.hpp"

namespace findgf::transport {

using Position = std::array<double, 3>;

/// The nodes of a box, as planes of lines. Only the last two axes may be periodic.
struct MeshShape {
  std::array<int, 3> counts{};
  std::array<bool, 3> is_periodic{};
  int twist = 0;  ///< the line after a plane's last is its first, moved along by so many nodes

  [[nodiscard]] std::int64_t plane() const { return std::int64_t{counts[1]} * counts[2]; }
  [[nodiscard]] std::int64_t nodes() const { return counts[0] * plane(); }
  /// In its plane, of a node that may lie across a periodic boundary.
  [[nodiscard]] std::int64_t place_of(int line, int node) const {
    const auto wrapped = [](std::int64_t index, int count) { return (index % count + count) % count; };
    const std::int64_t own = wrapped(line, counts[1]);
    return own * counts[2] + wrapped(node - (line - own) / counts[1] * twist, counts[2]);
  }
  /// The next node along an axis; nothing at a closed boundary, or if that is the node itself.
  [[nodiscard]] std::optional<std::int64_t> next(std::int64_t node, std::size_t axis) const;
};

/// Where the mesh of Poisson's equation lies around a device's atoms. Its x, y and z are the device's, turned
/// so that a lattice vector lies along one of them.
class AtomMesh {
 public:
  /// `atoms` are on an even stretch. Throws if one lies outside. Collective.
  AtomMesh(const Communicator& all, const Model& model, const Poisson& poisson,
           std::span<const Position> atoms);

  MeshShape shape;
  std::array<std::size_t, 3> axes{};  ///< which of x, y and z each of the shape's is
  Position spacings{};                ///< this and the next in the shape's order
  Position origin{};
  std::vector<std::string> notes;

  [[nodiscard]] Position turned(const Position& position) const;
  [[nodiscard]] Position position_of(std::int64_t node) const;
  /// Whether a box has a turned position, or one of its periodic images.
  [[nodiscard]] bool is_in(const Box& box, const Position& position) const;

  struct Weight {
    std::int64_t node;
    double value;
  };
  /// The trilinear ones of a device's position that are not 0. Their planes are sorted.
  [[nodiscard]] std::vector<Weight> weights_of(const Position& position) const;

 private:
  using Ends = std::array<double, 2>;
  void turn_to(const Model& model);
  /// From a lattice vector's periods, or else from the box.
  void divide(std::size_t axis, Ends ends, double spacing);
  void twist_lines(double spacing);

  std::array<Position, 3> frame_{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  std::vector<Position> periods_;  // turned; along the shape's last axis, and then its second
  double shear_ = 0;               // that makes the twist a whole number of nodes
};

}  // namespace findgf::transport
