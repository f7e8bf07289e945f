#pragma once

#include "transport/electrostatics/electrostatics.hpp"
#include "transport/electrostatics/laplacian.hpp"
#include "transport/grid/materials.hpp"

namespace findgf::transport {

/// Σⱼ εᵢⱼ (Uⱼ − Uᵢ) / a² = (e²/ε₀) (Nᵢ − nᵢ) on a grid, with U fixed on the gates.
///
/// Each step solves it with a density that follows U locally, as that of free electrons would. That model has
/// the true density at the present U, so it changes the way to the solution but not the solution.
class PoissonEquation final : public Electrostatics {
 public:
  PoissonEquation(const Communicator& all, const Model& model, const Poisson& poisson,
                  const Options& options);

  Vector first_guess(const Bias& bias, const Guess* near) override;
  Vector next(const Guess& state) override;
  [[nodiscard]] std::vector<Vector> on_leads(const Vector& potential) const override;
  [[nodiscard]] bool has_well(const Bias& bias, const Vector& potential) override;
  [[nodiscard]] double imbalance(const Guess& state) override;
  void warn(const Guess& state, Results& results) override;
  void describe(const Guess& state, Results& results) override;
  void add_materials(Hash& hash) const override;

 private:
  /// A node's electrons, as free ones with this Fermi level above U, and a fixed rest.
  struct Electrons {
    double level;
    double rest = 0;
  };
  /// A bond from an own node to a gate.
  struct GateBond {
    std::size_t node;
    double conductance;
    int gate;
    double offset;
  };

  void read_tables();
  void assemble(const Options& options);
  void measure_resistance();
  /// In nm⁻³, and its derivative.
  [[nodiscard]] std::array<double, 2> free_electrons(double fermi_energy) const;
  [[nodiscard]] std::vector<Electrons> electrons_of(const Guess& state) const;
  /// Between the leads' chemical potentials, falling where the doping is low.
  [[nodiscard]] double local_mu(const Bias& bias, std::size_t node) const;
  /// The electrons and the donors of a lead's end slice.
  [[nodiscard]] std::array<double, 2> charges_at_end(const Guess& state, std::size_t lead) const;
  Vector solve(const Bias& bias, std::span<const Electrons> electrons, Vector potential);

  const Communicator& all_;
  const Model& model_;
  const Poisson& poisson_;
  Materials materials_;
  Stretch own_;
  Index slice_;
  double kt_;
  double states_ = 0;                   // the effective density of states, in nm⁻³
  std::vector<Materials::Node> nodes_;  // whose gate may be any electrode
  Vector band_edge_;                    // without U
  Vector resistance_;                   // up to each slice, over the whole

  std::vector<Index> sites_;  // own_, as a list
  Vector diagonal_;           // without the electrons' response
  std::vector<GateBond> gate_bonds_;
  std::optional<Laplacian> laplacian_;
};

}  // namespace findgf::transport
