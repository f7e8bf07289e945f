#pragma once

#include "parallel/communicator.hpp"
#include "transport/quadrature/panel.hpp"

namespace findgf::transport {

/// ∫ f(E) g(E) dE over the real axis, by the poles of a rational function that is close to f, or else as a
/// path above the axis and the poles of f that lie between. f is the occupation of any of some reservoirs,
/// and g is analytic above the axis and below a floor.
struct Contour {
  struct Pole {
    Complex energy;
    Complex weight;
    Reservoir reservoir;
  };
  std::vector<Panel> panels;
  std::vector<Pole> poles;
  std::vector<std::pair<Reservoir, double>> misses;  ///< the most by which each rational function is off

  /// Of a bias's mean occupation.
  [[nodiscard]] double miss_at(const Reservoirs& bias) const;
};
struct Floor {
  double energy;
  bool has_tails = false;  ///< g is then only smooth below it. It must lie below the chemical potentials
};
/// From −∞ to `end`, for a g that falls as 1/E² and has no pole within about `scale` of that.
Panel tail_panel(double end, double scale, int dimensions,
                 const std::function<Factor(const Reservoir&)>& occupation);

/// If `may_share`, reservoirs of one temperature that lie near each other get one path. The rational
/// functions have the `accuracy` of poles_of(), and with 0 there are none. Collective.
Contour contour_for(const parallel::Communicator& comm, std::span<const Reservoirs> biases, Floor floor,
                    bool may_share, double accuracy);

}  // namespace findgf::transport
