#pragma once

#include "transport/scattering/modes.hpp"
#include "transport/scattering/self_energy.hpp"

namespace findgf::transport {

/// The diagonals of G on a ladder, summed over k, and the phonons' self-energies that they give. G is zero
/// beyond its ends. A rank has its own sites.
struct Diagonals {
  std::vector<double> energies;  ///< of the rungs
  Stretch flavours;
  std::size_t sites = 0;
  /// Row × site. A rung has two rows for each flavour: the spectral function A, and the occupation Gⁿ/A.
  std::vector<double> values = std::vector<double>(rows() * sites);

  [[nodiscard]] std::size_t rows() const { return 2 * energies.size() * flavours.size(); }
  /// Counts the pairs of rows.
  [[nodiscard]] std::size_t place(std::int64_t rung, std::int64_t flavour) const {
    return rung * flavours.size() + flavour - flavours.first;
  }
  [[nodiscard]] std::span<double> spectral(std::size_t place) {
    return {values.data() + 2 * place * sites, sites};
  }
  [[nodiscard]] std::span<double> occupation(std::size_t place) {
    return {values.data() + (2 * place + 1) * sites, sites};
  }
  /// Where there are no states, the occupation stays as it is.
  void set(std::size_t place, std::span<const double> all, std::span<const double> electrons);

  /// Each site also takes electrons at the rate `least_width`, and gives them back at the same energy.
  [[nodiscard]] LocalSigma sigma(const Model& model, const PhononModes& modes, std::int64_t rung,
                                 std::int64_t flavour, double least_width) const;
  /// On each site, for each nm of each free direction: ħω times the emission less the absorption.
  [[nodiscard]] std::vector<double> power(const Model& model, const PhononModes& modes) const;
  /// The scattering that would leave the ladder if the holes went on as at its ends, and that which stays.
  [[nodiscard]] std::array<double, 2> beyond_and_within(const Model& model, const PhononModes& modes) const;

 private:
  /// Calls visit(count, A, occupation) for the flavours that a mode joins with this one.
  template <class Visit>
  void each_partner(const Model& model, const PhononMode& mode, std::int64_t rung, std::int64_t flavour,
                    Visit visit) const;
  /// Calls visit(site, rate, the energy that they gain, whether their rung is there) for the electrons that
  /// a mode takes to another rung. The ends stand for the rungs beyond them.
  template <class Visit>
  void each_jump(const Model& model, const PhononModes& modes, Visit visit) const;
};

}  // namespace findgf::transport
