#include "transport/integrals/window_domain.hpp"

#include <numbers>

#include "transport/quadrature/window.hpp"

namespace findgf::transport {
namespace {

constexpr double finest_poles = 1e-12;

/// What the sizes of an orbital's shares in all states may add up to. With an overlap they have both signs.
double weight_of_orbital(const Model& model) {
  return model.has_overlap ? 1000 : 1;
}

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

WindowDomain::WindowDomain(const Stage& stage, const std::optional<SpectrumFloor::Bound>& floor,
                           const Memory& memory)
    : stage_(stage),
      problem_(stage.problem),
      floor_(floor),
      memory_(memory),
      tail_(std::max(memory.tail, std::ceil(7 - std::log(problem_.request.integration->tolerance)))) {
  // A checkpoint that has begun on the path goes on with it.
  if (stage.checkpoints != nullptr && !stage.checkpoints->is_new()) {
    make_contour();
    std::vector<Point> points;
    for (const Panel& panel : contour_panels()) points.push_back(panel.point_at(panel.node(0).energy));
    const auto places = stage.checkpoints->locate(points);
    if (std::ranges::count(places, -1, &Checkpoints::Place::file) < std::ssize(places) &&
        problem_.state.reservoirs.coldest_kt() > 0)
      return;
  }
  // A pole more gains most of a digit, so there is room for a density that is far below a full state.
  const Request& request = problem_.request;
  accuracy_ = std::max(finest_poles, 1e-4 * request.integration->tolerance * request.share_for_density /
                                         std::sqrt(weight_of_orbital(problem_.model)));
  make_contour();
}

WindowDomain::Memory WindowDomain::memory_of(std::span<const Panel> panels) const {
  std::map<int, std::vector<Layout::Piece>> pieces;
  for (const Panel& panel : panels) {
    if (panel.kind == Point::window) pieces[panel.subsystem].push_back(Layout::piece_of(panel));
  }
  Memory memory{tail_, {}};
  for (auto& [family, own] : pieces) memory.layouts[family] = Layout(std::move(own));
  return memory;
}

void WindowDomain::make_contour() {
  if (!counts_filled_states(problem_) || !floor_) return;
  contour_ = contour_for(stage_.all, stage_.biases, floor_of_contour(stage_, floor_->energy),
                         !problem_.request.feeders.empty(), accuracy_);
}

std::vector<Panel> WindowDomain::contour_panels() const {
  std::vector<Panel> panels;
  for (const int family : problem_.families()) {
    for (const Panel& panel : contour_.panels) panels.emplace_back(panel).subsystem = family;
  }
  return panels;
}

/// All states of an orbital add up to one, and each is filled wrongly by no more than the poles miss.
double WindowDomain::from_poles(Goal goal) const {
  const Model& model = problem_.model;
  double states = 0;
  for (const Subsystem& subsystem : problem_.subsystems()) states += subsystem.filled_weight;
  states *= weight_of_orbital(model) * contour_.miss_at(stage_.biases[goal.bias]);
  double reach = 0;
  for (const Contour::Pole& pole : contour_.poles) reach = std::max(reach, 3 * std::abs(pole.energy));
  if (counts_states(goal.integral)) return states * weight_of_state(goal.integral, {0, reach});
  if (goal.integral != of_bond_currents || model.has_time_reversal) return 0;
  return 4 * std::numbers::pi * states * (model.energy_scale + (model.has_overlap ? reach : 0));
}

std::optional<std::vector<Panel>> WindowDomain::sharpen_poles(Allowances allowed) {
  double excess = 0;
  for (const auto& [goal, most] : allowed) {
    if (const double left = from_poles(goal); left > most) excess = std::max(excess, left / most);
  }
  if (excess == 0) return std::nullopt;
  accuracy_ /= 10 * excess;
  if (accuracy_ < finest_poles) accuracy_ = 0;
  make_contour();
  return contour_panels();
}

bool WindowDomain::has_window() const {
  return problem_.request.wants_flows() || std::ranges::any_of(stage_.biases, &Reservoirs::is_biased);
}

std::vector<Panel> WindowDomain::first_panels() {
  std::vector<Panel> panels = contour_panels();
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
    std::vector<Panel> own = window_panels(problem_, bands, low, range[1], tail_);
    if (const auto known = memory_.layouts.find(static_cast<int>(family->first));
        known != memory_.layouts.end())
      own = known->second.applied_to(std::move(own));
    for (Panel& panel : own)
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

double WindowDomain::beyond(Goal goal, const PanelSum& /*total*/) const {
  return in_tails(goal) + from_poles(goal);
}

/// One state on an orbital, and every channel that a lead has room for.
double WindowDomain::in_tails(Goal goal) const {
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

std::vector<Panel> WindowDomain::lengthen(Allowances allowed, const PanelSum& /*total*/,
                                          std::span<const Panel> /*present*/) {
  std::vector<Panel> panels;
  while (panels.empty() && has_window() && tail_ < longest_tail) {
    double excess = 0;
    for (const auto& [goal, most] : allowed) {
      if (const double left = in_tails(goal); left > most) excess = std::max(excess, left / most);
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
