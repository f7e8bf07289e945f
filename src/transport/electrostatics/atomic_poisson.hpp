#pragma once

#include "transport/electrostatics/fillings.hpp"
#include "transport/electrostatics/mesh_field.hpp"

namespace findgf::transport {

/// Poisson's equation for orbitals that lie anywhere in a mesh.
///
/// Each step solves it with electrons that follow U as their orbital's would in equilibrium. That model has
/// the true density at the present U, so it changes the way to the solution but not the solution.
class AtomicPoisson final : public Electrostatics {
 public:
  AtomicPoisson(const Communicator& all, const Model& model, const Poisson& poisson, const Options& options,
                Equilibria equilibria);

  Vector first_guess(const Bias& bias, const Guess* near) override;
  Vector next(const Guess& state) override;
  [[nodiscard]] std::vector<Vector> on_leads(const Vector& potential) const override {
    return means_on_terminals(all_, model_, potential);
  }
  [[nodiscard]] bool has_well(const Bias& bias, const Vector& potential) override;
  [[nodiscard]] double imbalance(const Guess& state) override;
  void warn(const Guess& state, Results& results) override;
  void describe(const Guess& state, Results& results) override;
  [[nodiscard]] double share_for_density() const override { return 0.01; }

 private:
  /// An orbital's excess: its filling at this level less U, and a fixed rest.
  struct Electrons {
    double level;
    double rest;
  };

  void cut_slices(std::span<const Position> atoms);
  /// These two take work, and so are made when first needed. The first has the donors' too.
  const Vector& neutral();
  const Fillings& fillings();
  [[nodiscard]] std::vector<Electrons> electrons_of(const Guess& state);
  [[nodiscard]] double local_mu(const Bias& bias, std::size_t orbital) const;
  /// The net charge and the donors near a lead.
  [[nodiscard]] std::array<double, 2> charges_at_end(const Guess& state, std::size_t lead);
  /// It may be off by a small part of its distance from `start`.
  Vector solve(const Bias& bias, std::span<const Electrons> electrons, const Vector& start);

  const Communicator& all_;
  const Model& model_;
  const Poisson& poisson_;
  Equilibria equilibria_;
  std::unique_ptr<MeshField> field_;
  Vector donors_;
  std::optional<double> gap_;  // if that says what is neutral
  std::optional<Vector> neutral_;
  std::optional<Fillings> fillings_;

  std::vector<int> slices_;  // of each orbital, from the first lead to the second
  Vector orbitals_in_slice_;
  Vector resistance_;  // up to each slice, over the whole
};

}  // namespace findgf::transport
