#pragma once

#include "transport/observables/record.hpp"

namespace findgf::transport {

/// What a physicist would want to know of single energies: singularities, lost digits and unknown
/// occupations.
void warn_of_energies(const Model& model, std::span<const double> energies, const PointTable& table,
                      std::vector<std::string>& warnings);

/// Of the trapezoid rule on these sorted energies. `errors` are its estimates for the density, the bond
/// currents and the currents, each relative to the largest entry.
void warn_of_grid(const Model& model, std::span<const double> energies, const PointTable& table,
                  std::array<double, 3> errors, bool starts_below_spectrum,
                  std::vector<std::string>& warnings);

/// Sets the worst sum of the leads' currents in a row of `currents`, over the largest of them all or else
/// over `least`, and warns if it is large.
void report_conservation(const Model& model, std::span<const double> currents, double least,
                         Results& results);

/// As "at E = 0.1, 0.2 eV and 7 more".
std::string at_energies(std::span<const double> energies);

}  // namespace findgf::transport
