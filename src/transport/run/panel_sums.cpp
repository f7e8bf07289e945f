#include "transport/run/panel_sums.hpp"

#include <fmt/format.h>

#include <numbers>

#include "transport/output/warnings.hpp"

namespace findgf::transport {
namespace {

using std::numbers::pi;

constexpr std::size_t sums_in_a_panel = 3;  // the value, and two for its error

}  // namespace

double thermal_window(const Model& model, double energy) {
  const double kt = model.contacts.front().kt();
  const double excess = energy - model.mean_mu();
  return kt > 0 ? supply(model.supply_dimensions() - 2, excess, kt) : 0;
}

void PanelSolver::add_nodes(const Panel& panel, std::size_t sum, std::vector<Node>& nodes) const {
  const Kronrod& rule = Kronrod::rule();
  const Kronrod::Weights weights =
      rule.weights([&](double t) { return panel.occupation ? panel.occupation(panel.at(t).energy) : 1; });
  const Kronrod::Weights thermal =
      panel.kind == Point::window && stage_.model.wanted.current
          ? rule.weights([&](double t) { return thermal_window(stage_.model, panel.at(t).energy.real()); })
          : Kronrod::Weights{};
  for (int i = 0; i < Kronrod::size; ++i) {
    auto [energy, slope] = panel.at(rule.nodes[i]);
    slope *= stage_.model.subsystems[panel.subsystem].filled_weight;
    nodes.push_back({{energy, panel.kind, panel.subsystem},
                     sum,
                     slope * weights.of_integral[i],
                     {slope * weights.of_error[0][i], slope * weights.of_error[1][i]},
                     (slope * thermal.of_integral[i]).real(),
                     {slope.real() * thermal.of_error[0][i], slope.real() * thermal.of_error[1][i]}});
  }
}

/// Rounding A by ε changes a result by ε·Gr of itself.
double PanelSolver::relative_noise(const Scalars& scalars) const {
  const Model& model = stage_.model;
  return 1e-14 + 1e-16 * model.energy_scale * scalars.peak_green + scalars.lead_uncertainty +
         scalars.occupation_error + (model.is_dephased() ? 0.1 * model.dephasing.tolerance : 0);
}

void PanelSolver::solve_nodes(std::span<const Node> nodes, std::span<const Panel> panels,
                              std::vector<PanelSum>& sums) {
  const Model& model = stage_.model;
  std::vector<Point> points;
  for (const Node& node : nodes) points.push_back(node.point);
  SiteIntegrals in_group(model, stage_.evaluator.share(), sums_in_a_panel * panels.size());
  const PointTable table = stage_.evaluator.evaluate(
      points, stage_.checkpoints, stage_.progress, [&](std::size_t k, const Record& record) {
        const Node& node = nodes[k];
        in_group.add(sums_in_a_panel * node.sum, node.weight, record);
        for (std::size_t e = 0; e < 2; ++e)
          in_group.add(sums_in_a_panel * node.sum + 1 + e, node.error_weights[e], record);
      });
  point_count_ += static_cast<int>(points.size());
  const Share even{Stretch::of(model.size, stage_.all), Stretch::of(model.bond_count, stage_.all)};
  const SiteIntegrals totals = in_group.summed_for(stage_.all, model, even);
  const auto largest = totals.largest(stage_.all);

  const std::size_t leads = table.leads;
  for (std::size_t p = 0, k = 0; p < panels.size(); ++p) {
    PanelSum& sum = sums.emplace_back(PanelSum{panels[p], {model, even, 1}, std::vector<double>(leads)});
    sum.sites.add(totals, sums_in_a_panel * p);
    std::vector<std::array<double, 2>> errors(leads + 1);  // the currents', and the conductance's
    double worst_noise = 0;
    for (std::size_t i = 0; k < nodes.size() && nodes[k].sum == p; ++k, ++i) {
      const Node& node = nodes[k];
      const Scalars& scalars = table.scalars[k];
      const double noise = relative_noise(scalars);
      sum.noise[of_density] += noise * std::abs(node.weight) * scalars.peak_density;
      worst_noise = std::max(worst_noise, noise);
      // A bond current is the small part of G< that is out of phase, and has the rounding of the whole.
      if (Needs(model, node.point.kind).bond_currents)
        sum.noise[of_bond_currents] +=
            1e-15 * std::abs(node.weight) * scalars.peak_density * model.energy_scale;
      if (node.point.kind == Point::contour) {
        contour_.push_back(node.point.energy);
        continue;
      }
      for (std::size_t lead = 0; lead < leads; ++lead) {
        const double current = table.currents_at(k)[lead];
        sum.currents[lead] += node.weight.real() * current;
        sum.noise[of_currents] += noise * std::abs(node.weight * current) / 2;
        for (std::size_t e = 0; e < 2; ++e) errors[lead][e] += node.error_weights[e].real() * current;
      }
      sum.conductance += node.conductance_weight * scalars.response;
      sum.noise[of_conductance] += noise * std::abs(node.conductance_weight * scalars.response);
      for (std::size_t e = 0; e < 2; ++e)
        errors[leads][e] += node.conductance_error_weights[e] * scalars.response;
      sum.traces[i] = {scalars.real_trace, -pi * scalars.dos};
      sum.is_closed = sum.is_closed && scalars.open_channels == 0;
      window_.push_back(node.point);
      table_.scalars.push_back(scalars);
      table_.currents.insert(table_.currents.end(), table.currents_at(k).begin(), table.currents_at(k).end());
    }
    sum.noise[of_bond_currents] += worst_noise * largest[sums_in_a_panel * p][of_bond_currents];
    for (const Integral integral : {of_density, of_bond_currents})
      sum.error[integral] =
          largest[sums_in_a_panel * p + 1][integral] + largest[sums_in_a_panel * p + 2][integral];
    for (std::size_t lead = 0; lead <= leads; ++lead) {
      double& error = sum.error[lead < leads ? of_currents : of_conductance];
      error = std::max(error, std::abs(errors[lead][0]) + std::abs(errors[lead][1]));
    }
  }
}

std::vector<PanelSum> PanelSolver::solve(std::span<const Panel> panels) {
  // As many at once as keep the groups busy, and as their sums have room.
  const Share share = stage_.evaluator.share();
  const double bytes = 2.0 * sums_in_a_panel * sizeof(double) *
                       static_cast<double>(share.sites.size() + share.bonds.size() + 1);
  const double room = stage_.evaluator.spare_bytes() / 2 / stage_.all.reduced(bytes, MPI_MAX);
  const auto at_once = static_cast<std::size_t>(std::clamp(room, 1.0, 2.0 * stage_.evaluator.group_count()));
  std::vector<PanelSum> sums;
  for (std::size_t first = 0; first < panels.size(); first += at_once) {
    const std::span<const Panel> some = panels.subspan(first, std::min(at_once, panels.size() - first));
    std::vector<Node> nodes;
    for (std::size_t p = 0; p < some.size(); ++p) add_nodes(some[p], p, nodes);
    solve_nodes(nodes, some, sums);
  }
  return sums;
}

PanelSum PanelSolver::solve(std::span<const Point> points, std::span<const Complex> weights) {
  std::vector<Node> nodes;
  for (std::size_t k = 0; k < points.size(); ++k) {
    // A single point on the real axis is the thermal window of 0 K.
    const bool is_real = points[k].kind == Point::window;
    const Complex weight = weights[k] * stage_.model.subsystems[points[k].subsystem].filled_weight;
    nodes.push_back({points[k], 0, is_real ? Complex() : weight, {}, is_real ? weight.real() : 0});
  }
  std::vector<PanelSum> sums;
  solve_nodes(nodes, std::array{Panel{Point::contour}}, sums);
  return std::move(sums.front());
}

std::vector<Complex> PanelSolver::probe(std::span<const Point> points) {
  point_count_ += static_cast<int>(points.size());
  std::vector<Complex> traces;
  for (const Scalars& scalars :
       stage_.evaluator
           .evaluate(points, stage_.checkpoints, stage_.progress, [](std::size_t, const Record&) {})
           .scalars)
    traces.emplace_back(scalars.real_trace, -pi * scalars.dos);
  return traces;
}

std::vector<double> PanelSolver::current_spectrum(std::span<const std::size_t> order) const {
  const Model& model = stage_.model;
  const std::size_t leads = table_.leads;
  const auto energy = [&](std::size_t place) { return window_[order[place]].energy.real(); };
  std::vector<double> spectrum(order.size() * leads);
  std::vector<std::optional<std::size_t>> last(model.subsystems.size());  // the place of each one's point
  for (std::size_t end = 0; end < order.size(); ++end) {
    const int subsystem = window_[order[end]].subsystem;
    const double unit = model.spin_degeneracy * conductance_unit * model.subsystems[subsystem].filled_weight;
    const std::size_t start = last[subsystem].value_or(end);
    for (std::size_t at = std::min(start + 1, end); at <= end; ++at) {
      const double share =
          energy(end) > energy(start) ? (energy(at) - energy(start)) / (energy(end) - energy(start)) : 1;
      for (std::size_t lead = 0; lead < leads; ++lead) {
        spectrum[at * leads + lead] += unit * (share * table_.currents_at(order[end])[lead] +
                                               (1 - share) * table_.currents_at(order[start])[lead]);
      }
    }
    last[subsystem] = end;
  }
  return spectrum;
}

void PanelSolver::report(IntegrationReport& report) const {
  const Model& model = stage_.model;
  report.contour = contour_;
  std::vector<std::size_t> order(window_.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t k) { return window_[k].energy.real(); });
  std::vector<double> unsettled;
  for (const std::size_t k : order) {
    report.energy.push_back(window_[k].energy.real());
    if (table_.scalars[k].occupation_error > model.integration.value_or(Integration()).tolerance)
      unsettled.push_back(report.energy.back());
  }
  if (model.wanted.current) report.current_spectrum = current_spectrum(order);
  if (unsettled.empty()) return;
  stage_.results.warnings.push_back(
      at_energies(unsettled) +
      ", some states touch the leads too weakly for the dephasing to settle their occupation");
}

}  // namespace findgf::transport
