#pragma once

// The self-consistent Born approximation for elastic dephasing. It keeps an electron's energy, its flavour
// and its free motion, and so joins only the k-points.

#include "transport/scattering/self_energy.hpp"

namespace findgf::transport {

/// With no phonons.
class Dephased final : public SelfEnergy {
 public:
  /// Where an iteration has ended, on each of a rank's sites. A new one is empty.
  struct State {
    std::vector<Complex> retarded;
    std::vector<double> filling;
  };

  [[nodiscard]] std::optional<Bundle> bundle_of(const Problem& problem, const Point& point) const override;
  void solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
             const Take& take) override;
};

/// The k-points of one flavour at one energy.
struct Joined {
  Point point;    ///< of any of them
  Complex along;  ///< its energy without that of the free motion
  const Needs& needs;
  const LocalSigma& phonons;
  double enough = 0;  ///< a relative error of the dephasing, if more than its tolerance
};
using VisitSolved = std::function<void(Record&, const Green&)>;
/// Converges the dephasing from `state`, if the model has any, and visits each k-point. Collective.
void solve_joined(PointSolver& solver, const Problem& problem, const Joined& joined, Dephased::State& state,
                  const VisitSolved& visit);

}  // namespace findgf::transport
