#pragma once

#include "transport/integrals/panel_sums.hpp"

namespace findgf::transport {

/// One integral at one bias, which has to meet the tolerance.
struct Goal {
  std::size_t bias;
  std::size_t integral;

  [[nodiscard]] double in(const std::vector<ByIntegral>& values) const { return values[bias][integral]; }
};

/// The energies over which an adaptive integration goes. Calls that are not const are collective.
class Domain {
 public:
  static constexpr double longest_tail = 300;  // in kT

  Domain() = default;
  Domain(const Domain&) = delete;
  Domain& operator=(const Domain&) = delete;
  virtual ~Domain() = default;

  virtual std::vector<Panel> first_panels() = 0;
  /// Single points, whose error is part of beyond().
  [[nodiscard]] virtual std::span<const Contour::Pole> poles() const { return {}; }
  /// The factorisations that it has taken to find it.
  [[nodiscard]] virtual int points_spent() const { return 0; }
  /// Between the energies that one point stands for, if it is a ladder.
  [[nodiscard]] virtual double step() const { return 0; }

  /// What one level that a panel's nodes have missed could hold or carry.
  [[nodiscard]] virtual ByIntegral hidden_in(const PanelSum& sum, const Reservoirs& bias) const = 0;
  /// The most that lies beyond the ends.
  [[nodiscard]] virtual double beyond(Goal goal, const PanelSum& total) const = 0;
  /// For a warning, after "comes from".
  [[nodiscard]] virtual std::string why_beyond(Goal /*goal*/, const PanelSum& /*total*/) const {
    return "the energies beyond those that were solved, which end at integration.max_points or at 300 kT "
           "from the "
           "chemical potentials";
  }

  /// What each goal allows to lie there.
  using Allowances = std::span<const std::pair<Goal, double>>;
  /// If the poles are not good enough, it takes others, and gives the panels that stand for all on the
  /// contour.
  virtual std::optional<std::vector<Panel>> sharpen_poles(Allowances /*allowed*/) { return std::nullopt; }
  /// Whether a longer one needs all its points anew.
  [[nodiscard]] virtual bool grows_as_a_whole() const = 0;
  /// Nothing if it is long enough. `present` are the panels so far.
  virtual std::vector<Panel> lengthen(Allowances allowed, const PanelSum& total,
                                      std::span<const Panel> present) = 0;
};

}  // namespace findgf::transport
