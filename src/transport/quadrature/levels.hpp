#pragma once

// A narrow resonance hides between the nodes of any rule, because its Lorentzian falls with its width. But by
// Cauchy's formula each state adds 1/(E − level) to the real part of Tr(Gr S), however narrow it is. So a
// panel on which that trace is smooth holds no state that its nodes have not seen.

#include <optional>

#include "transport/quadrature/panel.hpp"

namespace findgf::transport {

/// A pole of Tr(Gr S).
struct Level {
  Complex energy;  ///< its imaginary part is −Γ/2
  Complex weight;  ///< about 1 for each state
};

/// What Tr(Gr S) at a panel's nodes shows.
struct Roughness {
  /// In states, what a polynomial leaves unexplained: about 1 or more for each level that the nodes have
  /// missed.
  double states = 0;
  /// If one pole explains it: its place in the panel's t, and how well that is known.
  std::optional<Complex> pole;
  double pole_error = 0;
  /// The part of `states` that only the real part shows. The rest is structure that the nodes do see.
  double unseen = 0;
  /// It is a small part of one state: a level that lies mostly in a lead, or else nothing.
  bool is_faint = false;
};
/// The poles of the `bound` states are taken out first. It takes 15 nodes to place a pole, and to tell a
/// faint level, which must also stand above the `noise`, in states.
Roughness roughness_of(const Panel& panel, const Rule::Values& traces, std::span<const Level> bound,
                       double noise = std::numeric_limits<double>::infinity());

/// Closes in on a level from three energies at a time, which fix a pole on an even background.
class LevelSearch {
 public:
  /// It ends once the energies are `nearest` apart, or nearer than the level is wide.
  LevelSearch(double energy, double distance, double nearest, double least_weight);

  [[nodiscard]] bool is_over() const { return is_over_; }
  [[nodiscard]] std::array<double, 3> energies() const;
  void take(const std::array<Complex, 3>& traces);
  /// Nothing if there has turned out to be none, or several.
  [[nodiscard]] const std::optional<Level>& level() const { return level_; }

 private:
  void aim(double energy, double distance);

  double centre_ = 0;
  double distance_ = 0;
  double nearest_;
  double least_weight_;
  bool is_over_ = false;
  std::optional<Level> level_;
};

/// The panel in a variable that spreads a resonance at t = `pole` out, cut into pieces.
std::vector<Panel> zoomed(const Panel& panel, Complex pole);

}  // namespace findgf::transport
