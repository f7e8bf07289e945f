#include "transport/integrals/panel_sums.hpp"

#include <numbers>

#include "transport/model/warning.hpp"
#include "transport/observables/needs.hpp"

namespace findgf::transport {
namespace {

using std::numbers::pi;

// A narrow step weighs the polynomial's error at one place, where a smooth factor would average it away.
constexpr double caution_with_steps = 3;

/// Where a bias's factors have them.
std::vector<Reservoir> steps_of(const Reservoirs& bias, bool is_thermal) {
  return is_thermal ? std::vector<Reservoir>{{bias.mean_mu(), bias.leads.front().temperature}} : bias.leads;
}

Factor on_real_axis(const std::function<double(double)>& factor) {
  return factor ? Factor([&](Complex energy) { return factor(energy.real()); }) : nullptr;
}

}  // namespace

void PanelSum::add(const PanelSum& other) {
  sites.add(other.sites);
  for (std::size_t bias = 0; bias < leads.size(); ++bias) {
    for (std::size_t integral = 0; integral < integral_count; ++integral) {
      add_to(leads[bias][integral], 1, other.leads[bias][integral]);
      noise[bias][integral] += other.noise[bias][integral];
      within[bias][integral] += other.within[bias][integral];
    }
  }
  lowest_density += other.lowest_density;
}

PanelSolver::PanelSolver(const Stage& stage)
    : stage_(stage),
      problem_(stage.problem),
      error_sums_(problem_.request.feeders.empty() ? Rule::most_error_sums : 2),
      columns_(stage.biases.size() + error_sums_ * problem_.request.parts()),
      caution_(problem_.request.feeders.empty() ? 1 : caution_with_steps),
      members_(stage.all.all_gather(
          GroupSums::Member{stage.evaluator.groups().number(), stage.evaluator.share()})),
      table_{problem_.lead_count()} {}

PanelSum PanelSolver::empty_sum(Panel panel) const {
  const std::size_t count = stage_.biases.size();
  PanelSum sum{std::move(panel),
               {SiteIntegrals::lists_of(problem_.request), {}, count},
               std::vector<LeadSums>(count),
               std::vector<ByIntegral>(count),
               std::vector<ByIntegral>(count),
               std::vector<ByIntegral>(count)};
  for (std::size_t bias = 0; bias < count; ++bias) {
    for (std::size_t integral = of_currents; integral < integral_count; ++integral) {
      const Integrand& integrand = integrand_of(integral);
      if (integrand.is_wanted(problem_, stage_.biases[bias]))
        sum.leads[bias][integral].resize(integrand.entries(problem_));
    }
  }
  return sum;
}

int PanelSolver::cost_of(const Point& point) const {
  return static_cast<int>(std::max<std::int64_t>(1, point.rungs) *
                          problem_.family_of(point.subsystem).size());
}

std::size_t PanelSolver::parts_of(Point::Kind kind) const {
  return kind == Point::contour ? 1 : problem_.request.parts();
}

std::vector<Rule::Weights> PanelSolver::site_weights(const Panel& panel) const {
  std::vector<Rule::Weights> weights;
  std::map<std::pair<double, double>, Rule::Weights> known;  // by reservoir
  const Observables& wanted = problem_.request.wanted;
  for (const Reservoirs& bias : stage_.biases) {
    for (std::size_t part = 0; part < parts_of(panel.kind) && panel.kind != Point::contour; ++part) {
      const bool is_plain = problem_.request.feeders.empty() || !(wanted.density || wanted.bond_current);
      const Factor share = [&](Complex energy) {
        return bias.deviations(energy.real())[problem_.request.feeders[part][0]];
      };
      weights.push_back(panel.weights(is_plain ? nullptr : share, bias.leads));
    }
    if (panel.kind != Point::contour) continue;
    Rule::Weights& mean = weights.emplace_back(Rule::Weights{{}, 0});
    const auto leads = static_cast<double>(bias.leads.size());
    for (const Reservoir& lead : bias.leads) {
      const Factor occupation = panel.occupation(lead);
      if (!occupation) continue;
      const auto [own, is_new] = known.try_emplace({lead.mu, lead.temperature});
      if (is_new) own->second = panel.weights(occupation, {&lead, 1});
      for (int i = 0; i < panel.rule->size; ++i) mean.of_integral[i] += own->second.of_integral[i] / leads;
      mean.mean_size += own->second.mean_size / leads;
    }
  }
  return weights;
}

/// Rounding A by ε changes a result by ε·Gr of itself.
double PanelSolver::relative_noise(const Scalars& scalars) const {
  const Model& model = problem_.model;
  return 1e-14 + 1e-16 * model.energy_scale * scalars.peak_green + scalars.lead_uncertainty +
         (model.phonons.empty() ? scalars.occupation_error : 0) +
         (model.is_dephased() ? 0.1 * model.dephasing.tolerance : 0);
}

void PanelSolver::solve_batch(std::span<Bunch> bunches) {
  std::vector<Point> points;
  std::vector<std::pair<std::size_t, const Node*>> nodes;  // with their bunches
  std::vector<int> owners;
  for (const Bunch& bunch : bunches) {
    for (const Node& node : bunch.nodes) {
      points.push_back(node.point);
      nodes.emplace_back(owners.size(), &node);
    }
    owners.push_back(next_owner_);
    next_owner_ = (next_owner_ + 1) % stage_.evaluator.group_count();
  }
  GroupSums sums(stage_.all, members_, SiteIntegrals::lists_of(problem_.request), columns_);
  const PointTable table = stage_.evaluate(points, [&](std::size_t k, const Record& record) {
    sums[nodes[k].first].add(nodes[k].second->weights, parts_of(record.point.kind), record);
  });
  keep_for_report(points, table);
  SiteIntegrals::Largest largest(columns_ * bunches.size());
  for (const auto& [k, total] : std::move(sums).collect(owners)) {
    std::ranges::copy(total.largest(), &largest[columns_ * k]);
    bunches[k].sum.sites.add(total);
  }
  largest = SiteIntegrals::on_any_rank(stage_.all, std::move(largest));
  for (std::size_t k = 0, first = 0; k < bunches.size(); first += bunches[k++].nodes.size()) {
    add_errors(table, first, std::span(largest).subspan(columns_ * k, columns_), bunches[k]);
    if (bunches[k].sum.panel.kind != Point::contour) add_lead_sums(table, first, bunches[k].sum);
  }
}

void PanelSolver::keep_for_report(std::span<const Point> points, const PointTable& table) {
  for (std::size_t k = 0; k < points.size(); ++k) {
    point_count_ += cost_of(points[k]);
    if (points[k].kind == Point::contour) {
      contour_.push_back(points[k].energy);
      continue;
    }
    window_.push_back(points[k]);
    table_.scalars.push_back(table.scalars[k]);
    std::ranges::copy(table.currents_at(k), std::back_inserter(table_.currents));
    std::ranges::copy(table.transmission_at(k), std::back_inserter(table_.transmission));
  }
}

void PanelSolver::add_errors(const PointTable& table, std::size_t first,
                             std::span<const SiteIntegrals::Largest::value_type> largest,
                             Bunch& bunch) const {
  PanelSum& sum = bunch.sum;
  const std::size_t biases = stage_.biases.size();
  const std::size_t parts = parts_of(sum.panel.kind);
  const bool is_plain =
      sum.panel.kind == Point::window && problem_.request.feeders.empty() && !problem_.model.has_scattering();
  for (std::size_t k = 0; k < bunch.weights.size(); ++k) {
    for (std::size_t integral = 0; integral < of_currents; ++integral) {
      Rule::ErrorSums sizes{};
      for (std::size_t e = 0; e < error_sums_; ++e)
        sizes[e] = largest[biases + k % parts * error_sums_ + e][integral];
      sum.error[k / parts][integral] +=
          caution_ * bunch.weights[k].mean_size * sum.panel.error(sizes, is_plain);
    }
  }
  double worst_noise = 0;
  for (const Node& node : bunch.nodes) {
    const Scalars& scalars = table.scalars[first++];
    const double noise = relative_noise(scalars);
    worst_noise = std::max(worst_noise, noise);
    // A bond current is the small part of G< that is out of phase, and has the rounding of the whole.
    const double in_bonds =
        needs_of(problem_, node.point.kind).bond_currents ? 1e-15 * problem_.model.energy_scale : 0;
    const std::array filled{std::abs(node.point.energy),
                            node.point.rungs > 0 ? stage_.biases[0].highest_mu() : 0};
    for (std::size_t at = 0; at < node.weights.size(); ++at) {
      if (at % columns_ >= biases) continue;
      const double size = std::abs(node.weights[at]) * scalars.peak_density;
      for (std::size_t integral = 0; counts_states(integral); ++integral)
        sum.noise[at % columns_][integral] += noise * size * weight_of_state(integral, filled);
      sum.noise[at % columns_][of_bond_currents] += in_bonds * size;
    }
    if (node.cold_bias) {
      const double term = problem_.subsystems()[node.point.subsystem].filled_weight * scalars.response;
      sum.leads[*node.cold_bias][of_conductance][0] += term;
      sum.noise[*node.cold_bias][of_conductance] += noise * std::abs(term);
    }
    if (node.point.kind != Point::ladder) continue;
    const double weight = std::abs(node.weights[0]);
    for (const auto& [integral, error] : {std::pair(of_density, scalars.density_error),
                                          {of_density_matrix, scalars.density_error},
                                          {of_energy_density_matrix, scalars.density_error},
                                          {of_bond_currents, scalars.current_error},
                                          {of_currents, scalars.current_error},
                                          {of_heat, scalars.heat_error}})
      sum.within[0][integral] += weight * error * weight_of_state(integral, filled);
    sum.lowest_density += weight * scalars.lowest_density;
  }
  for (std::size_t bias = 0; bias < biases; ++bias)
    sum.noise[bias][of_bond_currents] += worst_noise * largest[bias][of_bond_currents];
}

void PanelSolver::add_lead_sums(const PointTable& table, std::size_t first, PanelSum& sum) const {
  const Rule& rule = *sum.panel.rule;
  Rule::Reals slopes{};
  for (int i = 0; i < rule.size; ++i) {
    const Scalars& scalars = table.scalars[first + i];
    slopes[i] = sum.panel.node(i).slope.real() * problem_.subsystems()[sum.panel.subsystem].filled_weight;
    sum.traces[i] = {scalars.real_trace, -pi * scalars.dos};
    // A level that has the weight w on an orbital is as near as this to some node, and adds w / that to Grᵢᵢ.
    const double nearest = 1.5 * std::abs(sum.panel.node(i).slope) * rule.plain_weights[i] / 2;
    sum.peak_weight = std::max(sum.peak_weight, 2 * nearest * scalars.peak_green);
    sum.trace_noise = std::max(sum.trace_noise,
                               relative_noise(scalars) * std::abs(sum.traces[i] * sum.panel.node(i).slope));
    sum.is_closed = sum.is_closed && scalars.open_channels == 0 && sum.panel.kind == Point::window;
  }
  for (std::size_t at = 0; at < stage_.biases.size() * integral_count; ++at) {
    const std::size_t bias = at / integral_count;
    const std::size_t integral = at % integral_count;
    std::vector<double>& values = sum.leads[bias][integral];
    if (values.empty()) continue;
    const Integrand& integrand = integrand_of(integral);
    std::vector<double> errors(values.size());
    for (const auto& [factor, value_at] : integrand.products(problem_, stage_.biases[bias], table)) {
      const Rule::Weights weights =
          sum.panel.weights(on_real_axis(factor), steps_of(stage_.biases[bias], integrand.is_thermal));
      for (std::size_t entry = 0; entry < values.size(); ++entry) {
        Rule::ErrorSums last{};
        for (int i = 0; i < rule.size; ++i) {
          const double value = slopes[i] * value_at(first + i, entry);
          const double term = weights.of_integral[i].real() * value;
          values[entry] += term;
          sum.noise[bias][integral] +=
              relative_noise(table.scalars[first + i]) * std::abs(term) / (integrand.is_thermal ? 1 : 2);
          for (std::size_t e = 0; e < error_sums_; ++e) last[e] += rule.error_weights[e][i] * value;
        }
        for (double& value : last) value = std::abs(value);
        errors[entry] += caution_ * weights.mean_size * sum.panel.error(last);
      }
    }
    sum.error[bias][integral] = std::ranges::max(errors);
  }
}

PanelSolver::Bunch PanelSolver::bunch_of(const Panel& panel) const {
  const Rule& rule = *panel.rule;
  const std::size_t parts = parts_of(panel.kind);
  Bunch bunch{empty_sum(panel), {}, site_weights(panel)};
  for (int i = 0; i < rule.size; ++i) {
    auto [energy, slope] = panel.node(i);
    slope *= problem_.subsystems()[panel.subsystem].filled_weight;
    Node& node =
        bunch.nodes.emplace_back(Node{panel.point_at(energy), std::vector<Complex>(parts * columns_)});
    for (std::size_t k = 0; k < bunch.weights.size(); ++k)
      node.weights[k % parts * columns_ + k / parts] = slope * bunch.weights[k].of_integral[i];
    for (std::size_t k = 0; k < error_sums_ * parts; ++k)
      node.weights[k / error_sums_ * columns_ + stage_.biases.size() + k] =
          slope * rule.error_weights[k % error_sums_][i];
  }
  return bunch;
}

/// As many as keep the groups busy, and as their sums have room.
std::size_t PanelSolver::bunches_at_once() const {
  std::size_t items = 1;
  for (const auto& [group, share] : members_) items = std::max(items, share.numbers());
  // A sum is held as it is made, as it is sent, and as it arrives.
  const double held =
      stage_.evaluator.spare_bytes() / 2 / static_cast<double>(2 * columns_ * sizeof(double) * items);
  // With many groups, each has a part in few of them.
  const double groups = stage_.evaluator.group_count();
  const double room = held * std::max(1.0, groups / (2 * Rule::most_nodes));
  // Ladders differ so much in their work that the groups would wait for each other after every batch.
  const double enough = problem_.model.phonons.empty() ? 6 * groups * stage_.evaluator.seats() : room;
  return static_cast<std::size_t>(std::max(1.0, std::min(room, enough)));
}

std::vector<PanelSum> PanelSolver::solve(std::span<const Panel> panels) {
  std::vector<PanelSum> sums;
  if (single_points_) sums.push_back(empty_sum());
  const std::vector<Node> singles = std::exchange(single_points_, {}).value_or(std::vector<Node>());
  const std::size_t at_once = bunches_at_once();
  auto single = singles.begin();
  for (auto panel = panels.begin(); single != singles.end() || panel != panels.end();) {
    std::vector<Bunch> batch;
    while (single != singles.end() && batch.size() < at_once) {
      const auto end = single + std::min<std::ptrdiff_t>(Rule::most_nodes, singles.end() - single);
      batch.push_back({empty_sum(), {std::exchange(single, end), end}});
    }
    while (panel != panels.end() && batch.size() < at_once) batch.push_back(bunch_of(*panel++));
    solve_batch(batch);
    for (Bunch& bunch : batch)
      bunch.sum.panel.path ? sums.push_back(std::move(bunch.sum)) : sums.front().add(bunch.sum);
  }
  return sums;
}

void PanelSolver::add_single_points(std::span<const Contour::Pole> poles) {
  std::vector<Node>& nodes = single_points_.emplace();
  for (const int subsystem : problem_.families()) {
    for (std::size_t k = 0; const Reservoirs& bias : stage_.biases) {
      if (integrand_of(of_conductance).is_wanted(problem_, bias) && bias.leads.front().kt() == 0)
        nodes.push_back({{bias.mean_mu(), Point::window, subsystem}, {}, k});
      ++k;
    }
    for (const auto& [energy, weight, reservoir] : poles) {
      Node& node = nodes.emplace_back(Node{{energy, Point::contour, subsystem}});
      for (const Reservoirs& bias : stage_.biases)
        node.weights.push_back(weight * bias.share_of(reservoir) *
                               problem_.subsystems()[subsystem].filled_weight);
    }
  }
}

std::vector<Complex> PanelSolver::probe(std::span<const Point> points) {
  for (const Point& point : points) point_count_ += cost_of(point);
  std::vector<Complex> traces;
  for (const Scalars& scalars : stage_.evaluate(points, [](std::size_t, const Record&) {}).scalars)
    traces.emplace_back(scalars.real_trace, -pi * scalars.dos);
  return traces;
}

std::vector<double> PanelSolver::current_spectrum(const Reservoirs& bias,
                                                  std::span<const std::size_t> order) const {
  const std::size_t leads = table_.leads;
  const auto energy = [&](std::size_t place) { return window_[order[place]].energy.real(); };
  std::vector<double> spectrum(order.size() * leads);
  // Each subsystem's last point: its place, and its currents.
  std::vector<std::pair<std::size_t, std::vector<double>>> last(problem_.subsystems().size());
  for (std::size_t end = 0; end < order.size(); ++end) {
    const int subsystem = window_[order[end]].subsystem;
    const double unit = problem_.model.current_unit() * problem_.subsystems()[subsystem].filled_weight;
    std::vector<double> own = currents_at(problem_, bias, table_, order[end], energy(end));
    if (last[subsystem].second.empty()) last[subsystem] = {end, own};
    const auto& [start, before] = last[subsystem];
    for (std::size_t at = std::min(start + 1, end); at <= end; ++at) {
      const double share =
          energy(end) > energy(start) ? (energy(at) - energy(start)) / (energy(end) - energy(start)) : 1;
      for (std::size_t lead = 0; lead < leads; ++lead)
        spectrum[at * leads + lead] += unit * (share * own[lead] + (1 - share) * before[lead]);
    }
    last[subsystem] = {end, std::move(own)};
  }
  return spectrum;
}

void PanelSolver::report(std::size_t bias, double step, IntegrationReport& report) const {
  report.contour = contour_;
  std::vector<std::size_t> order(window_.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t k) { return window_[k].energy.real(); });
  std::vector<double> unsettled;
  for (const std::size_t k : order) {
    for (std::int64_t rung = 0; rung < std::max<std::int64_t>(1, window_[k].rungs); ++rung)
      report.energy.push_back(window_[k].energy.real() + static_cast<double>(rung) * step);
    if (table_.scalars[k].occupation_error > problem_.request.integration->tolerance)
      unsettled.push_back(window_[k].rungs > 0 ? table_.scalars[k].unsettled_energy
                                               : window_[k].energy.real());
  }
  std::ranges::sort(report.energy);
  std::ranges::sort(unsettled);
  const bool has_phonons = !problem_.model.phonons.empty();
  if (problem_.request.wanted.current && !has_phonons)
    report.current_spectrum = current_spectrum(stage_.biases[bias], order);
  if (unsettled.empty() || (has_phonons && !problem_.request.wanted.density)) return;
  warn(stage_.results[bias], Concern::occupation,
       at_energies(unsettled) + ", some states touch the leads too weakly for the " +
           (has_phonons ? "scattering" : "dephasing") + " to settle their occupation");
}

}  // namespace findgf::transport
