#pragma once

// The warnings that the points at a job's own energies call for. `table` has a row for each energy.

#include "transport/observables/integrands.hpp"

namespace findgf::transport {

/// What a physicist would want to know of single energies: singularities, lost digits and unknown
/// occupations.
void warn_of_energies(const Problem& problem, const PointTable& table, Results& results);

/// Of the trapezoid rule. `errors` are its estimates, each relative to the integral's largest entry.
void warn_of_grid(const Problem& problem, const Reservoirs& bias, const PointTable& table, ByIntegral errors,
                  bool starts_below_spectrum, Results& results);

/// Sets the worst sum of the leads' currents in a row of `currents`, over the largest of them all or else
/// over `least`, and warns if it is large.
void report_conservation(const Problem& problem, std::span<const double> currents, double least,
                         Results& results);

}  // namespace findgf::transport
