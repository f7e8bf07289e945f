#include "transport/scattering/free_motion.hpp"

#include <numbers>

#include "transport/quadrature/levels.hpp"

namespace findgf::transport {
namespace {

using std::numbers::pi;

constexpr std::size_t most_momentum_panels = 400;  // of a rung

/// From far below up to `top`. Scattering gives G a tail there, which falls as a power of the distance.
Panel tail_below(double top, double scale) {
  Panel panel{Point::window,
              [=](double u) -> OnPath {
                const double root = (1 - u) / u;
                return {top - scale * root * root, 2 * scale * root / (u * u)};
              },
              1e-4};
  panel.rule = &Rule::gauss(3);
  return panel;
}

}  // namespace

void RungSum::add(double weight, const RungSum& other) {
  record.add(weight, other.record);
  add_to(spectral, weight, other.spectral);
  add_to(electrons, weight, other.electrons);
  offered += weight * other.offered;
  rounding += weight * other.rounding;
}

// On a line it converges exponentially once the step is below the thermal wave number. In a plane it is of
// second order, and takes a finer one.
std::vector<Momentum> momenta_on(const Model& model, std::span<const double> grid, double energy) {
  if (model.free_dimensions == 0) return {{energy, 1}};
  const double most_kinetic = grid.back() - grid.front();
  const double fineness = model.free_dimensions == 1 ? 1.4 : 6;
  const double count = std::ceil(
      fineness * std::clamp(std::sqrt(most_kinetic / model.state.reservoirs.coldest_kt()), 3.0, 30.0));
  const double step = std::sqrt(most_kinetic / kinetic_unit) / count;
  std::vector<Momentum> momenta;
  for (int j = 0; j < count; ++j) {
    const double k = (j + 0.5) * step;
    const double along = energy - kinetic_unit * k * k;
    if (along >= grid.front())
      momenta.push_back({along, model.free_dimensions == 1 ? step / pi : k * step / (2 * pi)});
  }
  if (momenta.empty()) momenta.push_back({energy, 0});  // so that the sums have their shapes
  return momenta;
}

double Amounts::over(const Amounts& whole) const {
  double worst = 0;
  for (const auto part : {&Amounts::density, &Amounts::current, &Amounts::heat}) {
    if (whole.*part > 0) worst = std::max(worst, this->*part / whole.*part);
  }
  return worst;
}

struct MomentumRule::Solved {
  RungSum sum;
  Amounts error;
  Roughness roughness;
};

MomentumRule::MomentumRule(const Problem& problem, const Thresholds& thresholds, double energy,
                           const Layout& layout)
    : problem_(&problem), energy_(energy), floor_(thresholds.floor) {
  const double apart = 1e-11 * std::max(problem.model.energy_scale, std::abs(energy));
  std::vector<Knot> knots{{floor_, false}};
  const auto close_at = [&](double end) {
    knots.push_back({end, true});
    panels_.push_back(spanning(knots, Rule::gauss(5)));
    knots = {knots.back()};
  };
  for (const double edge : thresholds.edges) {
    if (edge < knots.back().energy + apart || edge > energy - apart) continue;
    std::ranges::count(thresholds.lowest, edge) > 0 ? close_at(edge) : knots.push_back({edge, true});
  }
  if (energy > floor_ + apart) close_at(energy);
  constexpr double near = 0.05;  // eV
  panels_.push_back(tail_below(std::min(energy, floor_), std::max(near, floor_ - energy)));
  panels_ = layout.applied_to(std::move(panels_));
}

double MomentumRule::states_at(double along) const {
  if (problem_->model.free_dimensions == 2) return 1 / (4 * pi * kinetic_unit);
  return 1 / (2 * pi * std::sqrt(kinetic_unit * std::max(energy_ - along, 1e-16)));
}

MomentumRule::Solved MomentumRule::solve_panel(const Communicator& comm, const Solve& solve,
                                               std::size_t number, const Amounts& whole) const {
  const Panel& panel = panels_[number];
  const Rule& rule = *panel.rule;
  Solved solved;
  std::array<std::array<std::vector<double>, Rule::most_error_sums>, 2>
      last;  // of the density and the currents
  Rule::Values traces{};
  double states = 0;
  for (int i = 0; i < rule.size; ++i) {
    const auto [along, slope] = panel.node(i);
    const RungSum own = solve(along.real());
    const double factor = slope.real() * states_at(along.real());
    solved.sum.add(factor * rule.plain_weights[i], own);
    states += factor * rule.plain_weights[i];
    traces[i] = {own.record.scalars.real_trace, -pi * own.record.scalars.dos};
    for (std::size_t e = 0; e < Rule::most_error_sums; ++e) {
      add_to(last[0][e], factor * rule.error_weights[e][i], own.record.density_integrand());
      add_to(last[1][e], factor * rule.error_weights[e][i], own.record.currents);
    }
  }
  std::array<Rule::ErrorSums, 2> sizes{};
  for (std::size_t list = 0; list < 2; ++list)
    std::ranges::transform(last[list], sizes[list].begin(), largest_entry);
  comm.reduce(std::span<double>(sizes[0]), MPI_MAX);
  Amounts& error = solved.error = {panel.error(sizes[0]), panel.error(sizes[1])};
  error.current = std::max(0.0, error.current - solved.sum.rounding);

  const Reservoirs& bias = problem_->state.reservoirs;
  if (panel.at(0).energy.real() > floor_) solved.roughness = roughness_of(panel, traces, {});
  if (const double levels = std::min(solved.roughness.unseen, 10.0); levels > 0.3) {
    // A level that the nodes miss is narrower than their distance. It may be more compact than other states.
    constexpr double compact = 10;
    const auto [least, most] = std::ranges::minmax(bias.occupations(energy_));
    if (whole.electrons > 0)
      error.density += compact * levels * most * states / panel.length() * whole.density / whole.electrons;
    error.current += levels * (most - least) * states / rule.size;
  }
  error.heat = error.current * std::max(energy_ - bias.lowest_mu(), bias.highest_mu() - energy_);
  return solved;
}

bool MomentumRule::add_up(const Communicator& comm, const Solve& solve, const Amounts& whole, double bar,
                          RungSum& sum) {
  const double shortest = 1e-13 * std::max(problem_->model.energy_scale, std::abs(energy_));
  bool has_changed = false;
  errors_.clear();
  while (errors_.size() < panels_.size()) {
    const std::size_t number = errors_.size();
    const Solved solved = solve_panel(comm, solve, number, whole);
    const Panel& panel = panels_[number];
    std::vector<Panel> parts;
    if (solved.error.over(whole) > bar && panel.length() > shortest &&
        panels_.size() < most_momentum_panels) {
      const auto& [states, pole, pole_error, unseen, is_faint] = solved.roughness;
      if (pole && panel.knots.empty())
        parts = zoomed(panel, {pole->real(), std::max(std::abs(pole->imag()), pole_error)});
      if (parts.size() < 2) parts = finer(panel);
    }
    if (parts.empty()) {
      sum.add(1, solved.sum);
      errors_.push_back(solved.error);
      continue;
    }
    const auto place = panels_.erase(panels_.begin() + static_cast<std::ptrdiff_t>(number));
    panels_.insert(place, parts.begin(), parts.end());
    has_changed = true;
  }
  return has_changed;
}

std::vector<Momentum> MomentumRule::momenta() const {
  std::vector<Momentum> all;
  for (const Panel& panel : panels_) {
    for (int i = 0; i < panel.rule->size; ++i) {
      const auto [along, slope] = panel.node(i);
      all.push_back({along.real(), panel.rule->plain_weights[i] * slope.real() * states_at(along.real())});
    }
  }
  return all;
}

Layout MomentumRule::layout() const {
  std::vector<Layout::Piece> pieces;
  for (const Panel& panel : panels_) pieces.push_back(Layout::piece_of(panel));
  return Layout(std::move(pieces));
}

}  // namespace findgf::transport
