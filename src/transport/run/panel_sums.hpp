#pragma once

#include "transport/observables/site_integrals.hpp"
#include "transport/quadrature/levels.hpp"
#include "transport/run/energy_sweep.hpp"

namespace findgf::transport {

/// The integrals that a tolerance holds for, each by itself.
enum Integral { of_density, of_bond_currents, of_currents, of_conductance };
/// A number for each.
using ByIntegral = std::array<double, 4>;

/// A panel's share of the integrals, before the factors for spin and units.
struct PanelSum {
  Panel panel;
  SiteIntegrals sites;  ///< on an even stretch of them
  std::vector<double> currents{};
  double conductance = 0;
  ByIntegral error{};
  ByIntegral noise{};  ///< the part of that which no finer rule would take away

  // On the real axis:
  Kronrod::Values traces{};
  bool is_closed = true;  ///< no lead has a channel
};

/// Solves points for an integration, and keeps what its report needs of them. Every call is collective.
class PanelSolver {
 public:
  explicit PanelSolver(Stage& stage) : stage_(stage), table_{stage.model.contacts.size()} {}

  std::vector<PanelSum> solve(std::span<const Panel> panels);
  /// The sum over single points, with no error.
  PanelSum solve(std::span<const Point> points, std::span<const Complex> weights);
  /// Tr(Gr S) at each.
  std::vector<Complex> probe(std::span<const Point> points);

  [[nodiscard]] int point_count() const { return point_count_; }
  /// Adds the points and the current's spectrum to the report, and their warnings to the results.
  void report(IntegrationReport& report) const;

 private:
  struct Node {
    Point point;
    std::size_t sum;
    Complex weight;
    std::array<Complex, 2> error_weights{};
    /// The same with the derivative of the first lead's Fermi function.
    double conductance_weight = 0;
    std::array<double, 2> conductance_error_weights{};
  };
  void add_nodes(const Panel& panel, std::size_t sum, std::vector<Node>& nodes) const;
  void solve_nodes(std::span<const Node> nodes, std::span<const Panel> panels, std::vector<PanelSum>& sums);
  /// The subsystems have points of their own, between which their spectra are taken to be straight.
  [[nodiscard]] std::vector<double> current_spectrum(std::span<const std::size_t> order) const;
  [[nodiscard]] double relative_noise(const Scalars& scalars) const;

  Stage& stage_;
  int point_count_ = 0;
  std::vector<Complex> contour_;
  std::vector<Point> window_;  // which the table has
  PointTable table_;
};

/// −df/dE of the first lead, were it at the mean chemical potential; 0 at 0 K.
double thermal_window(const Model& model, double energy);

}  // namespace findgf::transport
