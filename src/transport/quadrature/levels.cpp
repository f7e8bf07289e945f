#include "transport/quadrature/levels.hpp"

namespace findgf::transport {
namespace {

double power_of_two_below(double value) {
  return std::ldexp(1, std::ilogb(value));
}

/// So that rounding, which differs with the number of ranks, does not move the points.
double rounded(double value, double unit) {
  return unit * std::round(value / unit);
}

}  // namespace

Roughness roughness_of(const Panel& panel, const Rule::Values& traces, std::span<const Level> bound,
                       double noise) {
  const Rule& rule = *panel.rule;
  Rule::Values plain = traces;
  Rule::Values times_t{};
  // The many states that are far away give a large constant, which few nodes could not follow along a bent
  // path.
  const Complex background = rule.size < Rule::most_nodes ? traces[rule.size / 2] : 0;
  for (int i = 0; i < rule.size; ++i) {
    const auto [energy, slope] = panel.node(i);
    for (const Level& level : bound) plain[i] -= level.weight / (energy - level.energy.real());
    plain[i] = (plain[i] - background) * slope;
    times_t[i] = rule.nodes[i] * plain[i];
  }
  plain = rule.coefficients(plain);
  double seen = 0;
  for (int k = std::max(1, rule.size - 3); k < rule.size; ++k) seen = std::hypot(seen, plain[k].imag());
  const double unseen =
      std::max(0.0, std::hypot(plain[rule.size - 2].real(), plain[rule.size - 1].real()) - 2 * seen);
  if (rule.size < Rule::most_nodes) {
    // So few nodes leave much of a smooth trace unexplained, but still far less than of a level.
    constexpr double half_a_level = 0.4;
    const double states = std::hypot(std::abs(plain[rule.size - 2]), std::abs(plain[rule.size - 1]));
    return states < half_a_level ? Roughness() : Roughness{.states = states, .unseen = unseen};
  }
  times_t = rule.coefficients(times_t);
  // (t − pole) times the trace is smooth, and so has no high coefficients.
  constexpr int first_high = 11;
  double squares = 0;
  Complex overlap = 0;
  for (int k = first_high; k < rule.size; ++k) {
    squares += std::norm(plain[k]);
    overlap += std::conj(plain[k]) * times_t[k];
  }
  const Complex pole = overlap / squares;
  double misfit = 0;
  for (int k = first_high; k < rule.size; ++k) misfit += std::norm(times_t[k] - pole * plain[k]) / squares;

  constexpr double smooth = 0.03;
  Roughness found{std::hypot(std::abs(plain[13]), std::abs(plain[14])), std::nullopt, std::sqrt(misfit),
                  unseen};
  if (found.states < smooth) {
    // What is left of a bound state would pass for a faint level.
    const auto is_near = [&](const Level& level) {
      return std::abs(level.energy - panel.at(0).energy) < 2 * panel.length();
    };
    if (!(unseen > noise) || std::ranges::any_of(bound, is_near)) return {};
    found.states = unseen;
    found.is_faint = true;
  }
  if (found.pole_error < 0.01 && std::abs(pole.real()) < 1.05 && std::abs(pole.imag()) < 0.05)
    found.pole = pole;
  return found;
}

LevelSearch::LevelSearch(double energy, double distance, double nearest, double least_weight)
    : nearest_(nearest), least_weight_(least_weight) {
  aim(energy, distance);
}

void LevelSearch::aim(double energy, double distance) {
  distance_ = power_of_two_below(std::max(distance, nearest_));
  centre_ = rounded(energy, distance_ / 16);
}

std::array<double, 3> LevelSearch::energies() const {
  return {centre_ - distance_, centre_ + distance_ / 2, centre_ + distance_};
}

void LevelSearch::take(const std::array<Complex, 3>& traces) {
  const std::array<double, 3> at{-distance_, distance_ / 2, distance_};
  const Complex ratio = (traces[0] - traces[1]) / (traces[1] - traces[2]) * (at[2] - at[1]) / (at[1] - at[0]);
  const Complex pole = (ratio * at[0] - at[2]) / (ratio - 1.0);
  const Complex weight = (traces[0] - traces[1]) * (at[0] - pole) * (at[1] - pole) / (at[1] - at[0]);
  const bool agrees = !level_ || std::abs(weight - level_->weight) < 0.2 * std::abs(weight);
  if (!(std::abs(pole.real()) < 0.4 * distance_ && std::abs(weight) > least_weight_ && agrees)) {
    level_.reset();
    is_over_ = true;
    return;
  }
  level_ = {centre_ + pole, weight};
  is_over_ = distance_ <= nearest_ || std::abs(pole.imag()) > distance_ / 100;
  if (!is_over_) aim(level_->energy.real(), distance_ / 100);
}

std::vector<Panel> zoomed(const Panel& panel, Complex pole) {
  const double width = power_of_two_below(std::abs(pole.imag()) * (panel.to - panel.from) / 2);
  const double centre = rounded(panel.parameter(pole.real()), width / 4);
  Panel whole{panel.kind,
              [=, path = panel.path](double u) {
                const OnPath place = path(centre + width * std::sinh(u));
                return OnPath{place.energy, place.slope * width * std::cosh(u)};
              },
              std::asinh((panel.from - centre) / width),
              std::asinh((panel.to - centre) / width),
              {},
              panel.subsystem,
              panel.rungs};
  whole.zoomed_from =
      panel.zoomed_from.value_or(std::array{panel.at(-1).energy.real(), panel.at(1).energy.real()});
  // The resonance becomes 1/cosh u, and the background grows as cosh u.
  std::vector<double> cuts{0};
  for (const double end : {whole.from, whole.to}) {
    for (const double cut : {2.0, 7.0}) {
      if (std::abs(end) > 1.5 * cut) cuts.push_back(std::copysign(cut, end));
    }
    if (std::abs(end) > 14) cuts.push_back(end - std::copysign(4, end));
  }
  return whole.cut_at(cuts);
}

}  // namespace findgf::transport
