#pragma once

#include "transport/model/model.hpp"

namespace findgf::transport {

/// A phonon on an even grid of energies.
struct GridMode {
  std::int64_t steps;
  double energy;
  double emission;    ///< D (N + 1)
  double absorption;  ///< D N
};

/// Rounds each phonon to whole steps, with a note. Throws if the sorted energies do not allow that.
std::vector<GridMode> modes_on(const Model& model, std::span<const double> energies,
                               std::vector<std::string>& notes);

/// A step that resolves the leads' temperatures, and of which every phonon has nearly a whole number.
double step_for(const Model& model);
/// The middles of the steps that cover these bounds.
std::vector<double> even_grid(double step, double low, double high);

}  // namespace findgf::transport
