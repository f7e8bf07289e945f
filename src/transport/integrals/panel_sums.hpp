#pragma once

#include "transport/integrals/group_sums.hpp"
#include "transport/integrals/stage.hpp"
#include "transport/observables/integrands.hpp"
#include "transport/quadrature/contour.hpp"
#include "transport/quadrature/levels.hpp"

namespace findgf::transport {

/// A panel's share of the integrals at each bias, before the factors for spin and units.
struct PanelSum {
  Panel panel;
  SiteIntegrals sites;  ///< the groups' parts add up, and most groups have none
  std::vector<LeadSums> leads;
  std::vector<ByIntegral> error;
  std::vector<ByIntegral> noise;    ///< the part of that which no finer rule would take away
  std::vector<ByIntegral> within;   ///< the errors of a ladder's own sums, which come on top
  double lowest_density = 0;        ///< see Scalars
  std::vector<ByIntegral> sizes{};  ///< of a total: what its errors are measured against

  // On the real axis:
  Rule::Values traces{};
  double trace_noise = 0;  ///< in states
  double peak_weight = 0;  ///< the most that a level between the nodes can have on one orbital
  bool is_closed = true;   ///< no lead has a channel

  /// All but the error, and what is on the real axis alone.
  void add(const PanelSum& other);
};

/// Solves points for an integration, and keeps what its report needs of them. Every call is collective.
class PanelSolver {
 public:
  explicit PanelSolver(const Stage& stage);

  /// With nothing in it.
  [[nodiscard]] PanelSum empty_sum(Panel panel = {Point::contour}) const;
  /// The contour's poles, and the thermal window of 0 K. They are solved with the next panels, and their sum,
  /// which has no error, comes before those of the panels.
  void add_single_points(std::span<const Contour::Pole> poles);
  std::vector<PanelSum> solve(std::span<const Panel> panels);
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
    /// Part × column. The columns are the biases, and then the sums for the error of each part.
    std::vector<Complex> weights{};
    std::optional<std::size_t> cold_bias{};  ///< whose thermal window it is
  };
  /// A panel, or as many single points as a panel has.
  struct Bunch {
    PanelSum sum;
    std::vector<Node> nodes;
    std::vector<Rule::Weights> weights{};  ///< see site_weights()
  };
  [[nodiscard]] std::size_t parts_of(Point::Kind kind) const;
  /// Bias × part.
  [[nodiscard]] std::vector<Rule::Weights> site_weights(const Panel& panel) const;
  [[nodiscard]] Bunch bunch_of(const Panel& panel) const;
  [[nodiscard]] std::size_t bunches_at_once() const;
  void solve_batch(std::span<Bunch> bunches);
  /// Its nodes are the table's from `first` on. `largest` has an entry for each column.
  void add_errors(const PointTable& table, std::size_t first,
                  std::span<const SiteIntegrals::Largest::value_type> largest, Bunch& bunch) const;
  void keep_for_report(std::span<const Point> points, const PointTable& table);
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
  std::vector<GroupSums::Member> members_;
  int next_owner_ = 0;  // the groups keep the sums in turn
  std::optional<std::vector<Node>> single_points_;
  int point_count_ = 0;
  std::vector<Complex> contour_;
  std::vector<Point> window_;  // which the table has
  PointTable table_;
};

}  // namespace findgf::transport
