#pragma once

#include "transport/leads/surface.hpp"

namespace findgf::transport {

/// What a lead does at one energy, on its *unknowns*: the sites that it touches and, at a pole of its
/// self-energy, one more for each of its orbitals.
struct Embedding {
  bool is_bordered = false;
  ZMatrix self_energy;  ///< is subtracted from A: Σr, if not bordered
  ZMatrix source;       ///< a column for each open channel, at unit flux; Γ = source · source†
  ZMatrix readout;      ///< gives a state's amplitudes in the outgoing channels
  double uncertainty = 0;

  // If the sites overlap the lead's first cell by s, where a state is φ: s φ = overlap · ψ + overlap_source,
  // for ψ on the unknowns and in the lead's own channels. Else these are empty.
  ZMatrix overlap{};
  ZMatrix overlap_source{};
  ZMatrix overlap_back{};  ///< the same from the other side of Gr; above the real axis only

  [[nodiscard]] int channels() const { return source.cols(); }
};

/// `place` says where each orbital of the contact's lead is in the surface.
Embedding embed(const Model& model, const Contact& contact, const Surface& surface,
                std::span<const int> place, Complex energy);

}  // namespace findgf::transport
