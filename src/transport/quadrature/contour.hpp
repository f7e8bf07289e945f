#pragma once

#include "transport/quadrature/panel.hpp"

namespace findgf::transport {

/// ∫ f̄(E) g(E) dE over the real axis, as a path above it and the poles of f̄ that lie between. f̄ is the mean
/// of the leads' Fermi functions, and g is analytic above the axis and below `floor`.
struct Contour {
  struct Pole {
    Complex energy;
    Complex weight;
  };
  std::vector<Panel> panels;
  std::vector<Pole> poles;
};
Contour contour_for(const Model& model, double floor);

}  // namespace findgf::transport
