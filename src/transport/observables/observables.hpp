#pragma once

// Functions of a solved point. They are collective over its group, and arrays are for the rank's own rows.

#include "transport/green/green.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Tr(Γ_to Gr Γ_from Gr†), as to × from.
std::vector<double> transmission(const Green& green);
/// Without scattering.
std::vector<double> landauer_currents(std::span<const double> transmission,
                                      std::span<const double> occupations);
/// With it, from Gr and G<.
std::vector<double> meir_wingreen_currents(const Green& green);

/// Re(i(Gr − Gr†) S)ᵢᵢ / 2π.
std::vector<double> ldos(const Green& green);
/// Re(−i G< S)ᵢᵢ / 2π.
std::vector<double> spectral_density(const Green& green);
/// The same with each site's share of its overlap with the leads.
std::vector<double> density(const Green& green);
std::vector<double> bond_currents(const Green& green);

/// Functions of Gr that are analytic above the real axis. On it, their real parts are the density and the
/// bond currents of full leads.
std::vector<Complex> analytic_density(const Green& green);
std::vector<Complex> analytic_bond_currents(const Green& green);

/// All that the point needs.
Record observe(const Green& green, const Point& point);

}  // namespace findgf::transport
