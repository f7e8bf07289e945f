#pragma once

// Functions of a solved point. They are collective over its group, and arrays are for the rank's own rows.

#include "transport/green/green.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Without scattering.
std::vector<double> landauer_currents(std::span<const double> transmission,
                                      std::span<const double> occupations);
/// With it, from Gr and G<.
std::vector<double> meir_wingreen_currents(const Green& green, const Filled& part);

/// Re(−i G< S)ᵢᵢ / 2π.
std::vector<double> spectral_density(const Green& green, const Filled& part);
/// The same with each site's share of its overlap with the leads.
std::vector<double> density(const Green& green, const Filled& part);
std::vector<double> bond_currents(const Green& green, const Filled& part);

/// Functions of Gr that are analytic above the real axis. On it, their real parts are the density and the
/// bond currents of full leads.
std::vector<Complex> analytic_density(const Green& green);
std::vector<Complex> analytic_bond_currents(const Green& green);

/// All that the point needs.
Record observe(const Problem& problem, const Point& point, const Needs& needs, const Green& green);

}  // namespace findgf::transport
