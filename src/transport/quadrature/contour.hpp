#pragma once

#include "transport/quadrature/panel.hpp"

namespace findgf::transport {

/// ∫ f(E) g(E) dE over the real axis, as a path above it and the poles of f that lie between. f is the
/// occupation of any of some reservoirs, and g is analytic above the axis and below `floor`.
struct Contour {
  struct Pole {
    Complex energy;
    Complex weight;
    Reservoir reservoir;
  };
  std::vector<Panel> panels;
  std::vector<Pole> poles;
};
/// If `may_share`, reservoirs of one temperature that lie near each other get one path.
Contour contour_for(std::span<const Reservoirs> biases, double floor, bool may_share);

}  // namespace findgf::transport
