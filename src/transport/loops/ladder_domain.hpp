#pragma once

// With phonons, each integral is one over the place of a ladder within one step. A ladder that has one rung
// goes over all energies.

#include "transport/integrals/domain.hpp"
#include "transport/loops/ladders.hpp"

namespace findgf::transport {

/// What one integration has found out about its ladders. The next, of a device that has changed a little,
/// begins with it, so that its error changes little too.
struct Reach {
  double tail = 0;                                     ///< beyond the chemical potentials, in kT
  double margin = 0;                                   ///< below the lowest state, in eV
  std::optional<double> floor{};                       ///< below all states, if needs_floor() says so
  std::map<int, std::pair<double, Layout>> layouts{};  ///< of each family, with its lowest energy
};

class LadderDomain final : public Domain {
 public:
  LadderDomain(const Stage& stage, Ladders& ladders, Reach& reach);

  std::vector<Panel> first_panels() override;
  [[nodiscard]] double step() const override { return ladders_.modes().step; }
  [[nodiscard]] ByIntegral hidden_in(const PanelSum& sum, const Reservoirs& bias) const override;
  [[nodiscard]] double beyond(Goal goal, const PanelSum& total) const override;
  [[nodiscard]] std::string why_beyond(Goal goal, const PanelSum& total) const override;
  [[nodiscard]] bool grows_as_a_whole() const override { return true; }
  std::vector<Panel> lengthen(Allowances allowed, const PanelSum& total,
                              std::span<const Panel> present) override;

  void remember(std::span<const Panel> panels);
  /// That every ladder covers.
  [[nodiscard]] std::array<double, 2> range() const;
  /// The same for ladders that also have these energies well inside.
  std::array<double, 2> cover(std::span<const double> energies);

 private:
  [[nodiscard]] double in_tails(Goal goal) const;
  [[nodiscard]] double below_ladders(Goal goal, const PanelSum& total) const;
  [[nodiscard]] double from_sharing(Goal goal, const PanelSum& total) const;
  [[nodiscard]] std::vector<Panel> panels_of(int family);
  void require_few_rungs(double low, double high) const;

  const Stage& stage_;
  const Problem& problem_;
  const Reservoirs& bias_;
  Ladders& ladders_;
  std::optional<double> floor_;
  Reach& reach_;
  double kt_;  // of the warmest lead or phonon
};

}  // namespace findgf::transport
