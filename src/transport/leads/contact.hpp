#pragma once

#include "transport/leads/bands.hpp"

namespace findgf::transport {

/// What a contact does at one energy, on its *unknowns*: the sites that it touches and, at a pole of its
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

/// Anything that gives one terminal of one subsystem its Σr. The rest of transport knows no more of a lead
/// than this. The calls that are not const are collective over a group of ranks.
class Contact {
 public:
  Contact() = default;
  Contact(const Contact&) = delete;
  Contact& operator=(const Contact&) = delete;
  virtual ~Contact() = default;

  /// On the real axis or above it. Throws a numerical Error where there is none, and the energy then moves.
  virtual Embedding at(Complex energy, bool with_overlap) = 0;
  /// With their edges between `low` and `high`, at which integrals are cut. Collective over `all`.
  virtual Bands bands(const Communicator& all, double low, double high) = 0;
  virtual bool is_below_bands(double energy) = 0;
  /// Whether at() may give a bordered embedding.
  [[nodiscard]] virtual bool may_have_poles() const = 0;
};

}  // namespace findgf::transport
