#pragma once

// The spectra of the listed orbitals and their links. Like the observables they are collective, and are for
// the rank's own rows.

#include "transport/green/green.hpp"

namespace findgf::transport {

/// Re(i(Gr − Gr†) S)ᵢᵢ / 2π.
std::vector<double> ldos(const Green& green);
/// Re(Gr Γ Gr† S)ᵢᵢ / 2π, as orbital × lead.
std::vector<double> lead_ldos(const Green& green);
/// Its sum over the orbitals, on all ranks.
std::vector<double> lead_dos(const Green& green, const Observables& wanted);
/// The flux of each lead's channels along each link, as link × lead.
std::vector<double> link_transmission(const Green& green, const Subsystem& subsystem);

}  // namespace findgf::transport
