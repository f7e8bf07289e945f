#pragma once

#include "transport/electrostatics/multigrid.hpp"

namespace findgf::transport {

/// U on the mesh around a device's atoms, and Newton's steps for it. The arrays over the orbitals are on an
/// even stretch. Every call is collective.
class MeshField {
 public:
  using Vector = Slab::Vector;

  /// Throws if a gate holds no node, or the mesh does not fit in memory.
  MeshField(const Communicator& all, const Model& model, const Poisson& poisson,
            std::span<const Position> atoms, const Options& options);

  [[nodiscard]] const AtomMesh& mesh() const { return mesh_; }

  /// Sets the electrodes' nodes, and leaves the others.
  void hold(const Bias& bias);
  /// Sets those others.
  void fill(double potential);
  [[nodiscard]] Vector on_orbitals() const { return at_orbitals(potential_); }

  struct Step {
    Vector on_orbitals;
    double gain;  ///< the residual times the step
  };
  /// For orbitals with an `excess` of electrons, which falls by `response` for each eV of their U. Its
  /// residual is `accuracy` of the first.
  Step find_step(std::span<const double> excess, std::span<const double> response, double accuracy);
  /// Takes so much of that.
  void advance(double share);

  /// Of each gate, in e.
  [[nodiscard]] Vector gate_charges(std::span<const double> excess, std::size_t gates) const;
  /// On the first rank, as x × y × z.
  [[nodiscard]] Vector whole() const;

 private:
  struct Hold {
    int electrode = -1;
    double offset = 0;
  };
  /// From an own node to a held one.
  struct HeldBond {
    std::size_t place;
    double capacitance;
    Hold hold;
  };
  /// A part of an orbital on a node.
  struct Part {
    std::size_t place;
    double weight;
  };

  void share_orbitals(std::span<const Position> atoms);
  /// For the nodes of a slab and its outer planes.
  [[nodiscard]] std::vector<Hold> holds_of(const Model& model, const Poisson& poisson, const Slab& slab,
                                           std::span<const Position> atoms) const;
  void connect(const Poisson& poisson, std::span<const Hold> holds, Slab& slab);
  /// For each visitor, from its orbital's value.
  [[nodiscard]] Vector to_visitors(std::span<const double> values) const;
  [[nodiscard]] std::span<const Part> parts_of(std::size_t visitor) const {
    return std::span(parts_).subspan(first_parts_[visitor],
                                     first_parts_[visitor + 1] - first_parts_[visitor]);
  }
  /// Adds the visitors' values times e²/ε₀ to the nodes that are not held.
  void spread(std::span<const double> of_visitors, Vector& nodes) const;
  [[nodiscard]] Vector at_visitors(const Vector& nodes) const;
  [[nodiscard]] Vector at_orbitals(const Vector& nodes) const;

  const Communicator& all_;
  AtomMesh mesh_;
  std::vector<Stretch> planes_;  // of each rank
  std::unique_ptr<Multigrid> multigrid_;
  std::vector<std::pair<std::size_t, Hold>> held_;  // with the outer planes'
  std::vector<HeldBond> held_bonds_;
  std::vector<bool> is_held_;

  // An orbital visits the one or two ranks that have its nodes.
  std::vector<std::array<int, 2>> hosts_;   // of each own orbital
  std::vector<std::size_t> visitors_from_;  // each rank
  std::vector<Part> parts_;
  std::vector<std::size_t> first_parts_{0};

  Bias bias_;
  Vector potential_;
  Vector step_;
};

}  // namespace findgf::transport
