#pragma once

// With phonons, Σ depends on an electron's whole energy, and the leads only on the part that its free motion
// leaves. So each rung of a ladder is an integral over that part.

#include "transport/observables/record.hpp"
#include "transport/quadrature/knots.hpp"

namespace findgf::transport {

/// What solved points add up to.
struct RungSum {
  Record record;                   ///< with the weights of what goes with the occupations
  std::vector<double> spectral{};  ///< the diagonal of A, with the local weights, as is the next
  std::vector<double> electrons{};
  double offered = 0;   ///< the electrons that come in, of which the currents are a small rest
  double rounding = 0;  ///< of the currents

  void add(double weight, const RungSum& other);
};

/// One of a rule for the free motion.
struct Momentum {
  double along;   ///< the energy that it leaves
  double states;  ///< for each nm of each direction, if the mass is 1
};

/// The midpoint rule in k that goes with a job's own energies. It ends where they do.
std::vector<Momentum> momenta_on(const Model& model, std::span<const double> grid, double energy);

/// The largest entry of each of a ladder's sums, or their errors.
struct Amounts {
  double density = 0;
  double current = 0;
  double heat = 0;
  double electrons = 0;  ///< on all sites

  /// The worst of the first three, as a share of those of `whole` that are not 0.
  [[nodiscard]] double over(const Amounts& whole) const;
};

/// Where a flavour's states begin.
struct Thresholds {
  double floor;                ///< a little below all
  std::vector<double> edges;   ///< of the leads' bands, sorted
  std::vector<double> lowest;  ///< the first of each lead
};

/// The adaptive rule of one rung and flavour.
class MomentumRule {
 public:
  /// It begins as fine as `layout`.
  MomentumRule(const Problem& problem, const Thresholds& thresholds, double energy, const Layout& layout);

  using Solve = std::function<RungSum(double along)>;
  /// Makes each panel finer whose error is above the share `bar` of `whole`. Returns whether there was any.
  /// Collective.
  bool add_up(const Communicator& comm, const Solve& solve, const Amounts& whole, double bar, RungSum& sum);

  [[nodiscard]] std::vector<Momentum> momenta() const;
  /// Of each panel, in the last sum.
  [[nodiscard]] const std::vector<Amounts>& errors() const { return errors_; }
  [[nodiscard]] Layout layout() const;

 private:
  struct Solved;
  [[nodiscard]] double states_at(double along) const;
  [[nodiscard]] Solved solve_panel(const Communicator& comm, const Solve& solve, std::size_t number,
                                   const Amounts& whole) const;

  const Problem* problem_;
  double energy_;
  double floor_;
  std::vector<Panel> panels_;
  std::vector<Amounts> errors_;
};

}  // namespace findgf::transport
