#pragma once

#include "transport/integrals/stage.hpp"
#include "transport/observables/integrands.hpp"
#include "transport/observables/site_integrals.hpp"
#include "transport/quadrature/contour.hpp"
#include "transport/quadrature/levels.hpp"

namespace findgf::transport {

/// A panel's share of the integrals at each bias, before the factors for spin and units.
struct PanelSum {
  Panel panel;
  SiteIntegrals sites;  ///< on an even stretch of them
  std::vector<LeadSums> leads;
  std::vector<ByIntegral> error;
  std::vector<ByIntegral> noise;    ///< the part of that which no finer rule would take away
  std::vector<ByIntegral> within;   ///< the errors of a ladder's own sums, which come on top
  double lowest_density = 0;        ///< see Scalars
  std::vector<ByIntegral> sizes{};  ///< of a total: what its errors are measured against

  // On the real axis:
  Rule::Values traces{};
  double trace_noise = 0;  ///< in states
  bool is_closed = true;   ///< no lead has a channel
};

/// Solves points for an integration, and keeps what its report needs of them. Every call is collective.
class PanelSolver {
 public:
  explicit PanelSolver(const Stage& stage);

  /// With nothing in it.
  [[nodiscard]] PanelSum empty_sum(Panel panel = {Point::contour}) const;
  std::vector<PanelSum> solve(std::span<const Panel> panels);
  /// The sum over single points, with no error: the contour's poles, and the thermal window of 0 K.
  PanelSum solve(std::span<const Contour::Pole> poles);
  /// Tr(Gr S) at each.
  std::vector<Complex> probe(std::span<const Point> points);

  /// It counts for each subsystem and each rung that it stands for.
  [[nodiscard]] int cost_of(const Point& point) const;
  [[nodiscard]] int point_count() const { return point_count_; }
  /// Adds the points and the current's spectrum to a bias's report, and their warnings to its results.
  /// `step` is that of a ladder's rungs.
  void report(std::size_t bias, double step, IntegrationReport& report) const;

 private:
  struct Node {
    Point point;
    std::size_t sum;
    /// Part × column. The columns are the biases, and then the sums for the error of each part.
    std::vector<Complex> weights{};
  };
  /// Of a panel or of the single points.
  struct Solved {
    PanelSum sum;
    std::vector<std::array<double, 2>> errors;  ///< of each part, over the sites and the bonds
    std::size_t first;                          ///< of its nodes
  };
  [[nodiscard]] std::size_t parts_of(Point::Kind kind) const;
  /// Bias × part.
  [[nodiscard]] std::vector<Rule::Weights> site_weights(const Panel& panel) const;
  std::vector<Solved> solve_nodes(std::span<const Node> nodes, std::span<const Panel> panels,
                                  PointTable& table);
  void add_lead_sums(const PointTable& table, std::size_t first, PanelSum& sum) const;
  /// The subsystems have points of their own, between which their spectra are taken to be straight.
  [[nodiscard]] std::vector<double> current_spectrum(const Reservoirs& bias,
                                                     std::span<const std::size_t> order) const;
  [[nodiscard]] double relative_noise(const Scalars& scalars) const;

  const Stage& stage_;
  const Problem& problem_;
  std::size_t error_sums_;
  std::size_t columns_;
  double caution_;  // of the errors
  int point_count_ = 0;
  std::vector<Complex> contour_;
  std::vector<Point> window_;  // which the table has
  PointTable table_;
};

}  // namespace findgf::transport
