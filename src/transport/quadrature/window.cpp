#include "transport/quadrature/window.hpp"

#include "transport/quadrature/knots.hpp"

namespace findgf::transport {
namespace {

/// The middle and both ends of each occupation's step, and of the first lead's at the mean chemical
/// potential.
std::vector<double> marks_of(const Reservoirs& bias, double tail) {
  std::vector<double> marks;
  const auto add = [&](double mu, double kt) {
    marks.insert(marks.end(), {mu - tail * kt, mu + tail * kt});
    if (bias.is_biased()) marks.push_back(mu);
  };
  for (const Reservoir& lead : bias.leads) add(lead.mu, lead.kt());
  add(bias.mean_mu(), bias.leads.front().kt());
  return marks;
}

/// A loop solves its window many times, so a panel that is short or nearly empty begins with few nodes.
const Rule& first_rule(const Problem& problem, const Panel& panel) {
  const Reservoirs& bias = problem.state.reservoirs;
  if (!problem.request.is_in_loop || problem.model.has_scattering()) return Rule::kronrod();
  const double nearest = std::clamp(bias.mean_mu(), panel.at(-1).energy.real(), panel.at(1).energy.real());
  const double empty = problem.request.is_rough ? 1e-2 : 1e-4;
  const bool is_slight = panel.length() < bias.coldest_kt() / 2 ||
                         bias.largest_deviation(nearest) < empty * bias.largest_deviation(bias.highest_mu());
  if (problem.request.is_rough) return Rule::gauss(is_slight ? 5 : 10);
  return is_slight ? Rule::gauss(7) : Rule::kronrod();
}

}  // namespace

std::array<double, 2> window_of(std::span<const Reservoirs> biases, double tail) {
  std::vector<double> marks;
  for (const Reservoirs& bias : biases) std::ranges::copy(marks_of(bias, tail), std::back_inserter(marks));
  const auto [low, high] = std::ranges::minmax(marks);
  return {low, high};
}

std::vector<Panel> window_panels(const Problem& problem, std::span<const Bands> bands, double low,
                                 double high, double tail) {
  const bool is_for_one_bias = problem.request.feeders.empty();
  const Reservoirs& bias = problem.state.reservoirs;
  const std::vector<double> marks = is_for_one_bias ? marks_of(bias, tail) : std::vector<double>();
  const double rounding = 1e-12 * std::max({problem.model.energy_scale, std::abs(low), std::abs(high)});
  std::vector<double> edges;
  for (const Bands& lead : bands) edges.insert(edges.end(), lead.edges.begin(), lead.edges.end());
  std::ranges::sort(edges);
  const auto is_edge = [&](double energy) {
    return std::ranges::any_of(edges, [&](double edge) { return std::abs(edge - energy) <= rounding; });
  };
  std::vector<double> ends{low};
  for (const double edge : edges) {
    if (edge - ends.back() > rounding && high - edge > rounding) ends.push_back(edge);
  }
  ends.push_back(high);

  std::vector<Panel> panels;
  for (std::size_t k = 1; k < ends.size(); ++k) {
    const double middle = (ends[k - 1] + ends[k]) / 2;
    // In equilibrium the window serves only the conductance.
    if (is_for_one_bias && !bias.is_biased() && !bands.front().is_open(middle)) continue;
    const auto is_open = [&](const Bands& lead) { return lead.is_open(middle); };
    if (problem.request.is_rough && !problem.model.has_scattering() && std::ranges::none_of(bands, is_open))
      continue;
    const Panel whole = between({ends[k - 1], is_edge(ends[k - 1])}, {ends[k], is_edge(ends[k])});
    std::vector<double> cuts;
    // The nodes see a step by themselves if the panel is only some kT long.
    const bool needs_marks = !problem.request.is_in_loop || ends[k] - ends[k - 1] > 8 * bias.coldest_kt();
    for (const double mark : marks) {
      if (needs_marks && mark - ends[k - 1] > rounding && ends[k] - mark > rounding)
        cuts.push_back(whole.parameter(whole.t_of(mark)));
    }
    for (const Panel& piece : whole.cut_at(cuts))
      panels.emplace_back(piece).rule = &first_rule(problem, piece);
  }
  return panels;
}

}  // namespace findgf::transport
