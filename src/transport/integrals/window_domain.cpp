#include "transport/integrals/window_domain.hpp"

#include "transport/quadrature/window.hpp"

namespace findgf::transport {
namespace {

/// Turning to another family takes work.
std::vector<Panel> by_family(std::vector<Panel> panels) {
  std::ranges::stable_sort(panels, {}, &Panel::subsystem);
  return panels;
}

/// A function's levels are left to the path above the axis, as far down as any is likely to be.
Floor floor_of_contour(const Stage& stage, double floor) {
  const Model& model = stage.problem.model;
  if (!model.has_tails()) return {floor};
  for (const Reservoirs& bias : stage.biases) floor = std::min(floor, bias.lowest_mu());
  const bool is_unknown = std::ranges::any_of(model.terminals, &Terminal::has_unknown_floor);
  return {floor - (is_unknown ? 100 * std::max(1.0, model.energy_scale) : 0.1 * model.energy_scale), true};
}

}  // namespace

bool counts_filled_states(const Problem& problem) {
  const Observables& wanted = problem.request.wanted;
  return wanted.density || (wanted.bond_current && !problem.model.has_time_reversal);
}

bool needs_floor(const Problem& problem) {
  return counts_filled_states(problem) || problem.model.free_dimensions > 0;
}

WindowDomain::WindowDomain(const Stage& stage, const std::optional<SpectrumFloor::Bound>& floor)
    : stage_(stage),
      problem_(stage.problem),
      floor_(floor),
      contour_(counts_filled_states(problem_) && floor
                   ? contour_for(stage.biases, floor_of_contour(stage, floor->energy),
                                 !problem_.request.feeders.empty())
                   : Contour()),
      tail_(std::ceil(7 - std::log(problem_.request.integration->tolerance))) {}

bool WindowDomain::has_window() const {
  return problem_.request.wants_flows() || std::ranges::any_of(stage_.biases, &Reservoirs::is_biased);
}

std::vector<Panel> WindowDomain::first_panels() {
  std::vector<Panel> panels;
  for (const int family : problem_.families()) {
    for (const Panel& panel : contour_.panels) panels.emplace_back(panel).subsystem = family;
  }
  if (has_window()) add_window(window(), panels);
  if (has_window() && problem_.model.has_tails() && problem_.model.supply_dimensions() > 0) add_tails(panels);
  return by_family(std::move(panels));
}

/// Supply functions differ at every energy below their chemical potentials.
std::array<double, 2> WindowDomain::window() const {
  std::array<double, 2> range = window_of(stage_.biases, tail_);
  if (floor_ && problem_.model.supply_dimensions() > 0) {
    range[0] = problem_.model.has_tails() ? std::min(floor_->energy, window_of(stage_.biases, 1)[0])
                                          : floor_->energy;
  } else if (floor_ && !problem_.model.has_tails()) {
    range[0] = std::max(range[0], floor_->energy);
  }
  return range;
}

/// What is left beyond a depth falls as its power −1 with two free directions, and −3/2 with one.
void WindowDomain::add_tails(std::vector<Panel>& panels) const {
  const double end = window()[0];
  const double scale = problem_.model.energy_scale;
  const double reach = (tail_ + 2) * (problem_.model.supply_dimensions() == 2 ? 1 : 2.0 / 3);
  const Panel whole{Point::window,
                    [=](double u) {
                      return OnPath{end - scale * std::expm1(-u), scale * std::exp(-u)};
                    },
                    -reach, 0};
  for (const int family : problem_.families()) {
    for (Panel& panel : whole.cut_at({-1, -3, -7, -13}))
      panels.emplace_back(std::move(panel)).subsystem = family;
  }
}

void WindowDomain::add_window(std::array<double, 2> range, std::vector<Panel>& panels) {
  const double low = floor_ && !problem_.model.has_tails() ? std::max(range[0], floor_->energy) : range[0];
  if (low >= range[1]) return;
  std::vector<Stretch> families;
  for (const int family : problem_.families()) families.push_back(problem_.family_of(family));
  for (auto family = families.begin();
       const std::vector<Bands>& bands : stage_.evaluator.bands(problem_, families, low, range[1])) {
    for (Panel& panel : window_panels(problem_, bands, low, range[1], tail_))
      panels.emplace_back(std::move(panel)).subsystem = static_cast<int>(family->first);
    ++family;
  }
}

/// A level is no wider than the panel.
ByIntegral WindowDomain::hidden_in(const PanelSum& sum, const Reservoirs& bias) const {
  const double low = sum.panel.at(-1).energy.real();
  const double high = sum.panel.at(1).energy.real();
  std::vector<double> energies;
  for (const double t : Rule::kronrod().nodes) energies.push_back(sum.panel.at(t).energy.real());
  if (!problem_.request.feeders.empty()) {
    // Such a panel does not end at the steps, and a narrow window may lie between its nodes.
    for (const double mu : bias.mu()) energies.push_back(std::clamp(mu, low, high));
    energies.push_back(std::clamp(bias.mean_mu(), low, high));
  }
  std::array<double, 2> windows{};  // that of the bias, and the thermal one
  for (const double energy : energies)
    windows = {std::max(windows[0], bias.largest_deviation(energy)),
               std::max(windows[1], bias.thermal_window(energy))};
  const double width = sum.is_closed ? 0 : sum.panel.length();
  const double reach =
      std::max(high - bias.lowest_mu(), bias.highest_mu() - low) + bias.dimensions * bias.warmest_kt();
  ByIntegral hidden{};
  for (std::size_t integral = 0; counts_states(integral); ++integral)
    hidden[integral] = windows[0] * weight_of_state(integral, {low, high});
  for (std::size_t integral = of_bond_currents; integral < integral_count; ++integral) {
    const Integrand& integrand = integrand_of(integral);
    hidden[integral] = windows[integrand.is_thermal ? 1 : 0] * width * std::pow(reach, integrand.power);
  }
  return hidden;
}

/// One state on an orbital, and every channel that a lead has room
/// for.
double WindowDomain::beyond(Goal goal, const PanelSum& /*total*/) const {
  const Reservoirs& bias = stage_.biases[goal.bias];
  const Integrand& integrand = integrand_of(goal.integral);
  const double warmest = bias.warmest_kt();
  if (integrand.is_thermal ? bias.leads.front().kt() == 0 : !bias.is_biased() || warmest == 0) return 0;
  double left = 0;
  for (const Subsystem& subsystem : problem_.subsystems()) left += subsystem.filled_weight;
  left *= std::pow(warmest, bias.dimensions / 2.0) * std::exp(-tail_);
  if (counts_states(goal.integral)) return left * weight_of_state(goal.integral, window());
  const int channels = std::ranges::max_element(problem_.model.terminals, {}, &Terminal::orbitals)->orbitals;
  const double reach = (tail_ + 2 + bias.dimensions) * warmest + bias.highest_mu() - bias.lowest_mu();
  return 2 * left * channels * (integrand.is_thermal ? 1 : warmest) * std::pow(reach, integrand.power);
}

std::vector<Panel> WindowDomain::lengthen(Allowances allowed, const PanelSum& total,
                                          std::span<const Panel> /*present*/) {
  std::vector<Panel> panels;
  while (panels.empty() && has_window() && tail_ < longest_tail) {
    double excess = 0;
    for (const auto& [goal, most] : allowed) {
      if (const double left = beyond(goal, total); left > most) excess = std::max(excess, left / most);
    }
    if (excess == 0) break;
    const auto [low, high] = window();
    tail_ += std::ceil(std::clamp(std::log(excess), 4.0, tail_));
    const auto [lower, higher] = window();
    add_window({lower, low}, panels);
    add_window({high, higher}, panels);
  }
  return by_family(std::move(panels));
}

}  // namespace findgf::transport
