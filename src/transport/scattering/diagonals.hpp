#pragma once

#include <map>

#include "transport/scattering/phonons.hpp"

namespace findgf::transport {

/// The self-energies of scattering, on a rank's sites.
struct Scattering {
  std::vector<Complex> retarded;
  std::vector<double> in;  ///< Σ< / i
};

/// The diagonals of G at every energy, summed over k, and the local self-energies that they give. A rank has
/// its sites at its group's stretch of the energies, and copies of those that lie one phonon away.
class Diagonals {
 public:
  enum Part {
    electrons,  ///< Gⁿ = −i G<
    holes,      ///< Gᵖ = i G>
    real_part,  ///< of Gr; for dephasing alone
  };
  /// All zero.
  Diagonals(const Model& model, std::vector<GridMode> modes, std::int64_t energies, Stretch own,
            Stretch sites);

  /// Of the rows that one energy has.
  static std::size_t width_for(const Model& model) {
    return model.flavours.size() * (model.is_dephased() ? 3 : 2);
  }

  /// Adds a point's share to values that are laid out like ours.
  void add(std::span<double> to, std::int64_t energy, const Subsystem& subsystem,
           std::span<const Complex> retarded, std::span<const double> filled) const;
  /// Takes new values, and fetches the neighbours'. Collective.
  void set(const Communicator& all, std::vector<double> values);

  [[nodiscard]] Scattering scattering(std::int64_t energy, int flavour) const;
  /// Of the own energies, on each site: ħω times the emission less the absorption.
  [[nodiscard]] std::vector<double> power() const;
  /// The phonons' scattering that would leave the grid, if the holes went on as at its ends, over
  /// that which stays. Collective.
  [[nodiscard]] double share_beyond_grid(const Communicator& all) const;

  [[nodiscard]] const std::vector<double>& values() const { return values_; }
  [[nodiscard]] Stretch own() const { return own_; }

 private:
  [[nodiscard]] std::size_t offset(int flavour, Part part) const;
  /// Empty beyond the grid.
  [[nodiscard]] std::span<const double> at(std::int64_t energy, int flavour, Part part) const;
  [[nodiscard]] bool is_needed_by(Stretch energies, std::int64_t energy) const;

  const Model& model_;
  std::vector<GridMode> modes_;
  std::int64_t energies_;
  Stretch own_;
  Stretch sites_;
  std::size_t width_;
  std::vector<double> values_;  // energy × flavour × part × site
  std::map<std::int64_t, std::vector<double>> ghosts_;
};

}  // namespace findgf::transport
