#pragma once

#include "transport/electrostatics/laplacian.hpp"
#include "transport/electrostatics/slab.hpp"

namespace findgf::transport {

/// A V-cycle, which is a symmetric and positive approximation of a network's inverse. The coarsest level is
/// solved directly. Every call is collective.
class Multigrid {
 public:
  using Vector = Slab::Vector;

  /// The planes of each rank in turn, so that no coarse node lies on two.
  static std::vector<Stretch> planes_for(const MeshShape& shape, int ranks);
  /// For each node of a rank, with all that a solve needs.
  static constexpr double bytes_per_node = 150;

  Multigrid(const Communicator& all, Slab finest, const Options& options);

  [[nodiscard]] const Slab& slab() const { return levels_.front().slab; }
  /// What each node has to ground beside the network's own.
  void set_response(const Vector& response);
  void cycle(const Vector& right, Vector& x) { cycle(0, right, x); }

 private:
  struct Level {
    explicit Level(Slab own);

    Slab slab;
    Vector sums;      // of the bonds
    Vector diagonal;  // the ground and the response
    Vector inverse;   // of both together; 0 for a held node
    Vector product;
    Vector right{};  // this and the next for all but the finest
    Vector x{};
  };
  void cycle(std::size_t depth, const Vector& right, Vector& x);

  std::vector<Level> levels_;
  std::unique_ptr<Laplacian> coarsest_;
};

}  // namespace findgf::transport
