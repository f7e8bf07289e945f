#pragma once

#include "threads/loops.hpp"
#include "transport/electrostatics/atom_mesh.hpp"

namespace findgf::transport {

/// A rank's planes of a network of capacitances on a mesh. Its arrays also have the plane before and the
/// plane after those, which a rank with no planes leaves at 0.
class Slab {
 public:
  using Vector = std::vector<double>;

  /// The ranks that have planes are the first, in order.
  Slab(const Communicator& all, const MeshShape& whole, Stretch own);

  MeshShape shape;
  Stretch planes;
  std::array<Vector, 3> bonds;  ///< to the next node along each axis
  Vector ground;                ///< to what is held. A held node has no bonds and no ground itself

  [[nodiscard]] Vector zeros() const { return Vector((planes.size() + 2) * shape.plane()); }
  [[nodiscard]] Stretch nodes() const { return planes.times(shape.plane()); }
  /// In the arrays.
  [[nodiscard]] std::size_t place_of(std::int64_t node) const {
    return node - (planes.first - 1) * shape.plane();
  }
  [[nodiscard]] std::span<const double> own(const Vector& values) const {
    return std::span(values).subspan(shape.plane(), nodes().size());
  }

  /// Gets the two outer planes from their ranks. This and the next two are collective.
  void exchange(Vector& values) const;
  /// product = (the network + `diagonal`) · x.
  void apply(const Vector& diagonal, Vector& x, Vector& product) const;
  [[nodiscard]] double dot(const Vector& a, const Vector& b) const;
  /// Of all bonds of each node. Those of the plane before must be there.
  [[nodiscard]] Vector sums_of_bonds() const;

  /// Joins the nodes in twos along each axis. The planes must begin at an even one. Collective.
  [[nodiscard]] Slab coarser() const;
  /// Calls visit(place, its place in the coarser one) for the own nodes. Threads share no coarse node.
  template <class Visit>
  void each_with(const Slab& coarse, Visit visit) const;

 private:
  const Communicator* all_;
};

template <class Visit>
void Slab::each_with(const Slab& coarse, Visit visit) const {
  const int lines = shape.counts[1];
  const int length = shape.counts[2];
  const double least = threads::least_items / static_cast<double>(shape.plane());
  threads::each_stretch<std::size_t>(
      planes.size(), std::max(least, 2.0),
      [&](std::size_t first, std::size_t end) {
        for (std::size_t line = first * lines; line < end * lines; ++line) {
          const std::size_t fine = shape.plane() + line * length;
          const std::size_t joined =
              (line / lines / 2 + 1) * coarse.shape.plane() + line % lines / 2 * coarse.shape.counts[2];
          for (int k = 0; k < length; ++k) visit(fine + k, joined + k / 2);
        }
      },
      2);
}

}  // namespace findgf::transport
