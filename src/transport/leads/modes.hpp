#pragma once

#include "transport/model/hamiltonian.hpp"

namespace findgf::transport {

/// A lead's solutions at one energy, on its first cell.
///
/// With K = E s00 − h00 and T = h01 − E s01, a solution's *drive* is K ψ₀ − T ψ₁: what the device has to
/// supply for the first cell's equation to hold.
struct Modes {
  ZMatrix outgoing;  ///< m × m: a basis of the solutions that leave or decay
  ZMatrix outgoing_drive;
  ZMatrix amplitudes;  ///< channels × m: each basis solution's share in the open channels, at unit flux
  ZMatrix incoming;    ///< m × channels, at unit flux
  ZMatrix incoming_drive;
};

/// Throws a numerical Error if the energy is that of a flat band.
Modes find_modes(const PrincipalLayer& layer, double energy);

}  // namespace findgf::transport
