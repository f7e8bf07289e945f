#include "transport/loops/ladder_domain.hpp"

#include <fmt/format.h>

#include <numbers>

#include "transport/integrals/window_domain.hpp"

namespace findgf::transport {
namespace {

constexpr double most_rungs = 50000;

struct Mark {
  Knot knot;
  bool is_cut;  ///< from the start
};

/// The leads' band edges. Those that hold few electrons are left to the errors of the panels.
std::vector<Mark> edges_of(std::span<const Bands> bands, const Reservoirs& bias, bool are_roots) {
  double fullest = 0;
  for (std::size_t lead = 0; lead < bands.size(); ++lead) {
    for (const double edge : bands[lead].edges) fullest = std::max(fullest, bias.occupation(lead, edge));
  }
  std::vector<Mark> marks;
  for (std::size_t lead = 0; lead < bands.size(); ++lead) {
    for (const double edge : bands[lead].edges)
      marks.push_back({{edge, are_roots}, bias.occupation(lead, edge) > 0.05 * fullest});
  }
  return marks;
}

/// The occupations' steps, as far as they are narrow beside `period`.
void add_steps(const Reservoirs& bias, double tail, double period, std::vector<Mark>& marks) {
  for (const Reservoir& lead : bias.leads) {
    for (const double distance : {0.0, -5.0, 5.0, -tail, tail}) {
      if ((6 + 3 * std::abs(distance)) * lead.kt() < period)
        marks.push_back({{lead.mu + distance * lead.kt(), false}, true});
    }
  }
}

}  // namespace

LadderDomain::LadderDomain(const Stage& stage, Ladders& ladders, Reach& reach)
    : stage_(stage),
      problem_(stage.problem),
      bias_(problem_.state.reservoirs),
      ladders_(ladders),
      floor_(reach.floor),
      reach_(reach),
      kt_(problem_.warmest_kt()) {
  const Model& model = problem_.model;
  double valleys = 0;
  for (const Flavour& flavour : model.flavours) valleys += flavour.weight;
  double strength = 0;
  for (const PhononMode& mode : ladders.modes().list)
    strength += (mode.changes_valley ? valleys : 1) * (mode.emission + mode.absorption);
  // A level is spread by the root of that, and has faint copies whole phonons below. Free motion takes both
  // away.
  const double spread = std::sqrt(strength) * (model.free_dimensions > 0 && step() > 0 ? 0 : 1.1);
  reach.margin = std::max(reach.margin, spread + 2 * step() * static_cast<double>(ladders.modes().longest()));
  // A contact's tail is ballistic to the strength over the square of its depth.
  if (model.has_tails() && problem_.request.integration)
    reach.margin = std::max(reach.margin, std::sqrt((strength + model.dephasing.strength) /
                                                    problem_.request.integration->tolerance));
}

std::array<double, 2> LadderDomain::range() const {
  double low = bias_.lowest_mu() - reach_.tail * kt_;
  if (floor_ && counts_filled_states(problem_))
    low = problem_.model.has_tails() ? std::min(low, *floor_ - reach_.margin) : *floor_ - reach_.margin;
  return {low, bias_.highest_mu() + reach_.tail * kt_};
}

void LadderDomain::require_few_rungs(double low, double high) const {
  if (step() == 0 || (high - low) / step() <= most_rungs) return;
  throw Error(
      Failure::input,
      fmt::format(
          "a ladder from {:g} to {:g} eV in steps of {:g} eV would have over {:.0f} energies, which is "
          "the limit; give the phonons a longer common step, make a very soft one elastic with "
          "energy = 0, or ask for no density",
          low, high, step(), most_rungs));
}

std::array<double, 2> LadderDomain::cover(std::span<const double> energies) {
  auto [low, high] = range();
  const double room =
      problem_.request.energies.empty() ? 0 : 3 * step() * static_cast<double>(ladders_.modes().longest());
  low = std::min(low, energies.front() - room);
  high = std::max(high, energies.back() + room);
  require_few_rungs(low, high);
  if (floor_) ladders_.cover(problem_, *floor_, high + 2 * step());
  return {low, high};
}

std::vector<Panel> LadderDomain::panels_of(int family) {
  const auto [low, high] = range();
  const double period = step() > 0 ? step() : high - low;
  if (period <= 0) return {};
  // Free motion makes a step or a kink of a root, which matters only for many digits.
  const bool has_roots =
      problem_.model.free_dimensions == 0 || problem_.request.integration->tolerance < 3e-4;
  std::vector<Mark> marks =
      edges_of(stage_.evaluator.bands(problem_, problem_.family_of(family), low, high), bias_, has_roots);
  std::ranges::sort(marks, {}, [](const Mark& mark) { return std::pair(!mark.is_cut, mark.knot.energy); });
  add_steps(bias_, reach_.tail, period, marks);
  // The period begins at a cut, which then takes no panel of its own.
  Knot first{low, false};
  if (const auto cut = std::ranges::find_if(marks, &Mark::is_cut); step() > 0 && cut != marks.end())
    first = {cut->knot.energy - std::ceil((cut->knot.energy - low) / period) * period, cut->knot.is_root};
  for (Mark& mark : marks) {
    if (step() > 0) mark.knot.energy -= std::floor((mark.knot.energy - first.energy) / period) * period;
  }
  std::ranges::sort(marks, {}, [](const Mark& mark) { return mark.knot.energy; });

  const double apart = 1e-11 * std::max({problem_.model.energy_scale, std::abs(low), std::abs(high)});
  Knot last{first.energy + period, first.is_root};
  std::vector<Mark> inside;
  for (const Mark& mark : marks) {
    const double energy = mark.knot.energy;
    if (energy < first.energy + apart || energy > last.energy - apart) {
      if (std::min(std::abs(energy - first.energy), std::abs(energy - last.energy)) < apart &&
          mark.knot.is_root)
        first.is_root = last.is_root = true;
    } else if (!inside.empty() && energy < inside.back().knot.energy + apart) {
      inside.back() = {{energy, mark.knot.is_root || inside.back().knot.is_root},
                       mark.is_cut || inside.back().is_cut};
    } else {
      inside.push_back(mark);
    }
  }
  inside.push_back({last, true});

  constexpr double finest =
      1e-3;  // eV: what a cold device is taken to be smooth on, until its errors say otherwise
  std::vector<Panel> panels;
  std::vector<Knot> knots{first};
  for (const auto& [knot, is_cut] : inside) {
    knots.push_back(knot);
    if (!is_cut) continue;
    const double length = (knot.energy - knots.front().energy) / std::max(bias_.coldest_kt(), finest);
    Panel& panel = panels.emplace_back(spanning(knots, length < 4 ? Rule::gauss(5) : Rule::kronrod()));
    panel.kind = Point::ladder;
    panel.subsystem = family;
    panel.rungs = step() > 0 ? std::max(1, static_cast<int>(std::ceil((high - first.energy) / period))) : 1;
    knots = {knot};
  }
  auto& [began_at, layout] = reach_.layouts[family];
  panels = layout.applied_to(std::move(panels), step() > 0 ? first.energy - began_at : 0);
  if (!floor_ || !problem_.model.has_tails() || !counts_filled_states(problem_)) return panels;
  const auto full = [](const Reservoir&) { return Factor([](Complex) { return 1.0; }); };
  const Stretch members = problem_.family_of(family);
  for (auto subsystem = static_cast<int>(members.first); subsystem < members.end; ++subsystem)
    panels.emplace_back(tail_panel(first.energy, *floor_ - first.energy, 0, full)).subsystem = subsystem;
  return panels;
}

std::vector<Panel> LadderDomain::first_panels() {
  const auto [low, high] = range();
  require_few_rungs(low, high);
  if (floor_) ladders_.cover(problem_, *floor_, high + step());
  std::vector<Panel> panels;
  if (!counts_filled_states(problem_) && !problem_.is_driven(bias_)) return panels;
  for (const int family : problem_.families())
    std::ranges::move(panels_of(family), std::back_inserter(panels));
  if (problem_.model.free_dimensions == 0 || step() == 0 || ladders_.has_starts()) return panels;
  // Finding the momenta takes most of a ladder's work, so one of each family does that for the others.
  std::map<int, const Panel*> longest;
  for (const Panel& panel : panels) {
    const Panel*& own = longest.try_emplace(panel.subsystem, &panel).first->second;
    if (panel.length() > own->length()) own = &panel;
  }
  std::vector<Point> pilots;
  for (const auto& [family, panel] : longest) pilots.push_back(panel->point_at(panel->at(0).energy));
  std::ignore = stage_.evaluate(pilots, [](std::size_t, const Record&) {});
  return panels;
}

void LadderDomain::remember(std::span<const Panel> panels) {
  std::map<int, std::vector<Layout::Piece>> pieces;
  for (const Panel& panel : panels) {
    if (panel.kind == Point::ladder) pieces[panel.subsystem].push_back(Layout::piece_of(panel));
  }
  for (auto& [family, own] : pieces) {
    const double began_at = std::ranges::min(own, {}, &Layout::Piece::low).low;
    reach_.layouts[family] = {began_at, Layout(std::move(own))};
  }
}

/// Nothing says which rung it is on.
ByIntegral LadderDomain::hidden_in(const PanelSum& sum, const Reservoirs& bias) const {
  double filled = 0;
  double open = problem_.is_driven(bias) && !bias.is_biased() ? 1 : 0;
  for (int rung = 0; rung < sum.panel.rungs; ++rung) {
    for (const double t : {-0.99, 0.0, 0.99}) {
      const double energy = sum.panel.at(t).energy.real() + rung * step();
      filled = std::max(filled, fermi(energy - bias.highest_mu(), kt_));
      open = std::max(open, 2 * bias.largest_deviation(energy));
    }
  }
  ByIntegral hidden{};
  for (std::size_t integral = 0; counts_states(integral); ++integral)
    hidden[integral] = filled * weight_of_state(integral, range());
  hidden[of_bond_currents] = hidden[of_currents] = open * sum.panel.length() / sum.panel.rule->size;
  hidden[of_heat] = hidden[of_currents] * (bias.highest_mu() - bias.lowest_mu() + 3 * kt_);
  return hidden;
}

/// One state on an orbital, and every channel that a lead has room for.
double LadderDomain::in_tails(Goal goal) const {
  if (kt_ == 0 || (!counts_states(goal.integral) && !problem_.is_driven(bias_))) return 0;
  const Model& model = problem_.model;
  double left = 0;
  for (const Subsystem& subsystem : problem_.subsystems())
    left += subsystem.filled_weight * std::exp(-reach_.tail);
  if (model.free_dimensions > 0) {
    const double k = std::sqrt((std::max(0.0, range()[1] - floor_.value_or(0)) + kt_) / kinetic_unit);
    left *= model.free_dimensions == 1 ? k / std::numbers::pi : k * k / (4 * std::numbers::pi);
  }
  if (counts_states(goal.integral)) return left * weight_of_state(goal.integral, range());
  const int channels = std::ranges::max_element(model.terminals, {}, &Terminal::orbitals)->orbitals;
  const double reach = (reach_.tail + 2) * kt_ + bias_.highest_mu() - bias_.lowest_mu();
  return left * channels * kt_ * std::pow(reach, integrand_of(goal.integral).power);
}

double LadderDomain::from_sharing(Goal goal, const PanelSum& total) const {
  return ladders_.modes().error * total.sizes[goal.bias][goal.integral];
}

double LadderDomain::below_ladders(Goal goal, const PanelSum& total) const {
  return counts_states(goal.integral) && !problem_.model.has_tails()
             ? total.lowest_density / 3 * weight_of_state(goal.integral, range())
             : 0;
}

double LadderDomain::beyond(Goal goal, const PanelSum& total) const {
  return in_tails(goal) + from_sharing(goal, total) + below_ladders(goal, total);
}

std::string LadderDomain::why_beyond(Goal goal, const PanelSum& total) const {
  if (2 * from_sharing(goal, total) < beyond(goal, total)) return Domain::why_beyond(goal, total);
  return "the phonons' energies, which have no common step; round them to whole tenths of a meV";
}

std::vector<Panel> LadderDomain::lengthen(Allowances allowed, const PanelSum& total,
                                          std::span<const Panel> present) {
  double excess = 0;
  bool is_too_short = false;  // below the lowest state
  for (const auto& [goal, most] : allowed) {
    if (const double left = in_tails(goal); left > most) excess = std::max(excess, left / most);
    is_too_short = is_too_short || below_ladders(goal, total) > most;
  }
  constexpr double longest_margin = 40;  // in phonons
  const double phonon = step() * static_cast<double>(ladders_.modes().longest());
  is_too_short = is_too_short && reach_.margin < longest_margin * phonon;
  const bool is_too_cold = excess > 0 && reach_.tail < longest_tail;
  if (!is_too_short && !is_too_cold) return {};
  if (is_too_short) reach_.margin += std::max(phonon, reach_.margin / 2);
  if (is_too_cold) reach_.tail += std::ceil(std::clamp(std::log(excess) + 1, 2.0, reach_.tail));
  remember(present);
  return first_panels();
}

}  // namespace findgf::transport
