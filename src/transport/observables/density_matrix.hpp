#pragma once

// A point's part of the density matrix, on the entries of the rank's own rows. Each entry has a real and an
// imaginary part for each flavour, of which all but the subsystem's own are 0.

#include "transport/green/green.hpp"
#include "transport/model/problem.hpp"

namespace findgf::transport {

/// −i G< / 2π.
std::vector<double> density_matrix(const Green& green, const Subsystem& subsystem, const Filled& part);
/// Functions of Gr that are analytic above the real axis. On it, their real parts are the same for full
/// leads.
std::vector<Complex> analytic_density_matrix(const Green& green, const Subsystem& subsystem);

/// If it is wanted, from the diagonals of the point's density matrix. Collective.
void add_valley_density(const Communicator& all, const Problem& problem, Results& point);

}  // namespace findgf::transport
