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

PanelSolver::PanelSolver(const Stage& stage)
    : stage_(stage),
      problem_(stage.problem),
      error_sums_(problem_.model.phonons.empty() ? 2 : Rule::most_error_sums),
      columns_(stage.biases.size() + error_sums_ * problem_.request.parts()),
      caution_(problem_.request.feeders.empty() ? 1 : caution_with_steps),
      table_{problem_.lead_count()} {}

PanelSum PanelSolver::empty_sum(Panel panel) const {
  const std::size_t count = stage_.biases.size();
  const Share even{Stretch::of(problem_.model.size, stage_.all),
                   Stretch::of(problem_.model.bond_count, stage_.all)};
  PanelSum sum{std::move(panel),
               {SiteIntegrals::lists_of(problem_.request), even, count},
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

std::vector<PanelSolver::Solved> PanelSolver::solve_nodes(std::span<const Node> nodes,
                                                          std::span<const Panel> panels, PointTable& table) {
  std::vector<Point> points;
  for (const Node& node : nodes) points.push_back(node.point);
  SiteIntegrals in_group(SiteIntegrals::lists_of(problem_.request), stage_.evaluator.share(),
                         columns_ * panels.size());
  table = stage_.evaluate(points, [&](std::size_t k, const Record& record) {
    in_group.add(columns_ * nodes[k].sum, nodes[k].weights, parts_of(record.point.kind), record);
  });
  for (const Point& point : points) point_count_ += cost_of(point);
  std::vector<Solved> solved;
  for (const Panel& panel : panels) solved.push_back({empty_sum(panel)});
  const SiteIntegrals totals = std::move(in_group).summed_for(stage_.all, solved.front().sum.sites.share);
  const auto largest = totals.largest(stage_.all);

  const std::size_t biases = stage_.biases.size();
  for (std::size_t p = 0, k = 0; p < panels.size(); ++p) {
    auto& [sum, errors, first] = solved[p];
    first = k;
    sum.sites.add(totals, columns_ * p);
    for (std::size_t at = columns_ * p + biases; at < columns_ * (p + 1); at += error_sums_) {
      std::array<Rule::ErrorSums, 2> sizes{};
      for (std::size_t e = 0; e < 2 * error_sums_; ++e) sizes[e % 2][e / 2] = largest[at + e / 2][e % 2];
      errors.push_back({sum.panel.error(sizes[0]), sum.panel.error(sizes[1])});
    }
    double worst_noise = 0;
    for (; k < nodes.size() && nodes[k].sum == p; ++k) {
      const Node& node = nodes[k];
      const Scalars& scalars = table.scalars[k];
      const double noise = relative_noise(scalars);
      worst_noise = std::max(worst_noise, noise);
      // A bond current is the small part of G< that is out of phase, and has the rounding of the whole.
      const double in_bonds =
          needs_of(problem_, node.point.kind).bond_currents ? 1e-15 * problem_.model.energy_scale : 0;
      for (std::size_t at = 0; at < node.weights.size(); ++at) {
        if (at % columns_ >= biases) continue;
        const double size = std::abs(node.weights[at]) * scalars.peak_density;
        sum.noise[at % columns_][of_density] += noise * size;
        sum.noise[at % columns_][of_bond_currents] += in_bonds * size;
      }
      if (node.point.kind == Point::ladder) {
        const double weight = std::abs(node.weights[0]);
        for (const auto& [integral, error] : {std::pair(of_density, scalars.density_error),
                                              {of_bond_currents, scalars.current_error},
                                              {of_currents, scalars.current_error},
                                              {of_heat, scalars.heat_error}})
          sum.within[0][integral] += weight * error;
        sum.lowest_density += weight * scalars.lowest_density;
      }
      if (node.point.kind == Point::contour) {
        contour_.push_back(node.point.energy);
        continue;
      }
      window_.push_back(node.point);
      table_.scalars.push_back(scalars);
      std::ranges::copy(table.currents_at(k), std::back_inserter(table_.currents));
      std::ranges::copy(table.transmission_at(k), std::back_inserter(table_.transmission));
    }
    for (std::size_t bias = 0; bias < biases; ++bias)
      sum.noise[bias][of_bond_currents] += worst_noise * largest[columns_ * p + bias][of_bond_currents];
  }
  return solved;
}

void PanelSolver::add_lead_sums(const PointTable& table, std::size_t first, PanelSum& sum) const {
  const Rule& rule = *sum.panel.rule;
  Rule::Reals slopes{};
  for (int i = 0; i < rule.size; ++i) {
    const Scalars& scalars = table.scalars[first + i];
    slopes[i] = sum.panel.node(i).slope.real() * problem_.subsystems()[sum.panel.subsystem].filled_weight;
    sum.traces[i] = {scalars.real_trace, -pi * scalars.dos};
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

std::vector<PanelSum> PanelSolver::solve(std::span<const Panel> panels) {
  // As many at once as keep the groups busy, and as their sums have room.
  const Share share = stage_.evaluator.share();
  const auto bytes =
      static_cast<double>(2 * columns_ * sizeof(double) * (share.sites.size() + share.bonds.size() + 1));
  const double room = stage_.evaluator.spare_bytes() / 2 / stage_.all.reduced(bytes, MPI_MAX);
  // Ladders differ so much in their work that the groups would wait for each other after every batch.
  const double enough = problem_.model.phonons.empty()
                            ? 2.0 * stage_.evaluator.group_count() * (2 * stage_.evaluator.seats() - 1)
                            : room;
  const auto at_once = static_cast<std::size_t>(std::max(1.0, std::min(room, enough)));
  const std::size_t biases = stage_.biases.size();
  std::vector<PanelSum> sums;
  for (std::size_t start = 0; start < panels.size(); start += at_once) {
    const std::span<const Panel> some = panels.subspan(start, std::min(at_once, panels.size() - start));
    std::vector<std::vector<Rule::Weights>> weights;
    std::vector<Node> nodes;
    for (const Panel& panel : some) {
      const Rule& rule = *panel.rule;
      const std::size_t parts = parts_of(panel.kind);
      const std::vector<Rule::Weights>& own = weights.emplace_back(site_weights(panel));
      for (int i = 0; i < rule.size; ++i) {
        auto [energy, slope] = panel.node(i);
        slope *= problem_.subsystems()[panel.subsystem].filled_weight;
        Node& node = nodes.emplace_back(
            Node{panel.point_at(energy), weights.size() - 1, std::vector<Complex>(parts * columns_)});
        for (std::size_t k = 0; k < own.size(); ++k)
          node.weights[k % parts * columns_ + k / parts] = slope * own[k].of_integral[i];
        for (std::size_t k = 0; k < error_sums_ * parts; ++k)
          node.weights[k / error_sums_ * columns_ + biases + k] =
              slope * rule.error_weights[k % error_sums_][i];
      }
    }
    PointTable table;
    for (auto own = weights.begin(); auto& [sum, errors, first] : solve_nodes(nodes, some, table)) {
      const std::size_t parts = parts_of(sum.panel.kind);
      for (std::size_t k = 0; k < own->size(); ++k) {
        for (const Integral integral : {of_density, of_bond_currents})
          sum.error[k / parts][integral] += caution_ * (*own)[k].mean_size * errors[k % parts][integral];
      }
      ++own;
      if (sum.panel.kind != Point::contour) add_lead_sums(table, first, sum);
      sums.push_back(std::move(sum));
    }
  }
  return sums;
}

PanelSum PanelSolver::solve(std::span<const Contour::Pole> poles) {
  std::vector<Node> nodes;
  std::vector<std::array<std::size_t, 2>> cold;  // a node, and the bias whose thermal window it is
  for (const int subsystem : problem_.families()) {
    for (std::size_t k = 0; const Reservoirs& bias : stage_.biases) {
      if (integrand_of(of_conductance).is_wanted(problem_, bias) && bias.leads.front().kt() == 0) {
        cold.push_back({nodes.size(), k});
        nodes.push_back({{bias.mean_mu(), Point::window, subsystem}, 0});
      }
      ++k;
    }
    for (const auto& [energy, weight, reservoir] : poles) {
      Node& node = nodes.emplace_back(Node{{energy, Point::contour, subsystem}, 0});
      for (const Reservoirs& bias : stage_.biases) {
        const auto share = static_cast<double>(std::ranges::count(bias.leads, reservoir)) /
                           static_cast<double>(bias.leads.size());
        node.weights.push_back(weight * share * problem_.subsystems()[subsystem].filled_weight);
      }
    }
  }
  PointTable table;
  PanelSum sum = std::move(solve_nodes(nodes, std::array{Panel{Point::contour}}, table).front().sum);
  for (const auto& [node, bias] : cold) {
    const Scalars& scalars = table.scalars[node];
    const double term = problem_.subsystems()[nodes[node].point.subsystem].filled_weight * scalars.response;
    sum.leads[bias][of_conductance][0] += term;
    sum.noise[bias][of_conductance] += relative_noise(scalars) * std::abs(term);
  }
  return sum;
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
