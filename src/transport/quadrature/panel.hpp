#pragma once

#include <cmath>
#include <functional>

#include "transport/green/point.hpp"
#include "transport/quadrature/rule.hpp"

namespace findgf::transport {

/// A place on a path of energies.
struct OnPath {
  Complex energy;
  Complex slope;  ///< its derivative by the path's parameter
};

using Factor = std::function<Complex(Complex energy)>;

/// Where an integrand is not smooth.
struct Knot {
  double energy;
  bool is_root;  ///< it goes with the square root of the distance, or with one over that
};

/// A stretch of a path, which one rule integrates.
struct Panel {
  Point::Kind kind = Point::window;
  std::function<OnPath(double)> path;
  double from = 0;
  double to = 1;
  /// On the contour, the known factor of the integrand for the leads that a reservoir fills; none if the
  /// panel is not on its path.
  std::function<Factor(const Reservoir&)> occupation{};
  int subsystem = 0;
  int rungs = 0;  ///< see Point
  const Rule* rule = &Rule::kronrod();
  /// If it has not been cut at them all: those at its ends and inside.
  std::vector<Knot> knots{};
  std::array<bool, 2> ends_at_root{};
  /// The energies of the panel that it is a piece of, if that was spread out around a level.
  std::optional<std::array<double, 2>> zoomed_from{};

  [[nodiscard]] Point point_at(Complex energy) const { return {energy, kind, subsystem, rungs}; }
  /// For t from −1 to 1.
  [[nodiscard]] OnPath at(double t) const {
    const double half = (to - from) / 2;
    const OnPath place = path(from + half * (1 + t));
    return {place.energy, half * place.slope};
  }
  [[nodiscard]] OnPath node(int i) const { return at(rule->nodes[i]); }
  /// Scattering rounds a root off on a scale that few nodes do not show. Kronrod's rule has its high degree
  /// only for an integrand that `is_plain`: one with no scattering, and no factor in the weights.
  [[nodiscard]] double error(const Rule::ErrorSums& sizes, bool is_plain = false) const {
    if (rule == &Rule::kronrod()) return rule->error(sizes, is_plain ? 0.03 : 1);
    return rule->error(sizes, !knots.empty() ? 1 : ends_at_root[0] || ends_at_root[1] ? 0.3 : 0);
  }
  [[nodiscard]] double length() const { return std::abs(at(1).energy - at(-1).energy); }

  /// The t of a real energy, for a path that rises; ±1 if it lies beyond.
  [[nodiscard]] double t_of(double energy) const {
    double low = -1;
    double high = 1;
    for (int k = 0; k < 60; ++k)
      (at((low + high) / 2).energy.real() < energy ? low : high) = (low + high) / 2;
    return (low + high) / 2;
  }

  /// For a factor that has the steps of these reservoirs, and their tails.
  [[nodiscard]] Rule::Weights weights(const Factor& factor, std::span<const Reservoir> steps) const {
    if (!factor) return rule->weights(nullptr);
    const double low = at(-1).energy.real();
    const double high = at(1).energy.real();
    std::vector<double> cuts;
    for (const Reservoir& step : steps) {
      // The nodes see by themselves what is not far narrower than the panel.
      for (const double distance : {0, -20, 20, -120, 120, -320, 320}) {
        const double mark = step.mu + distance * step.kt();
        if (low < mark && mark < high && high - low > 40 * step.kt()) cuts.push_back(t_of(mark));
        if (step.kt() == 0) break;
      }
    }
    return rule->weights([&](double t) { return factor(at(t).energy); }, std::move(cuts));
  }

  /// The pieces between those of the `cuts` in the path's parameter that lie inside.
  [[nodiscard]] std::vector<Panel> cut_at(std::vector<double> cuts) const {
    std::erase_if(cuts, [&](double cut) { return !(std::min(cut - from, to - cut) > 1e-13 * (to - from)); });
    cuts.push_back(to);
    std::ranges::sort(cuts);
    std::vector<Panel> pieces;
    for (double start = from; const double cut : cuts) {
      const std::array roots{ends_at_root[0] && start == from, ends_at_root[1] && cut == to};
      if (cut > start)
        pieces.push_back(
            {kind, path, start, cut, occupation, subsystem, rungs, rule, {}, roots, zoomed_from});
      start = cut;
    }
    return pieces;
  }
  [[nodiscard]] double parameter(double t) const { return from + (to - from) / 2 * (1 + t); }
};

}  // namespace findgf::transport
