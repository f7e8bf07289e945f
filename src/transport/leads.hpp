#pragma once

#include "parallel/communicator.hpp"
#include "transport/model.hpp"

namespace findgf::transport {

/// What a lead does at one energy, on the sites that it touches. At a pole of its self-energy, it also has
/// one more unknown for each of its orbitals, which come after the sites.
struct Embedding {
  bool is_bordered = false;
  ZMatrix effect;   ///< is subtracted from A: Σr, if not bordered
  ZMatrix source;   ///< a column for each open channel, at unit flux; Γ = source · source†
  ZMatrix readout;  ///< gives a state's amplitudes in the outgoing channels

  [[nodiscard]] int channels() const { return source.cols(); }
};

/// Solves each kind of lead on one rank of a group, and gives all the results.
class Leads {
 public:
  Leads(const parallel::Communicator& comm, const Model& model);

  /// Collective.
  [[nodiscard]] std::vector<Embedding> at(double energy) const;

  [[nodiscard]] bool may_have_poles() const;

 private:
  const parallel::Communicator& comm_;
  const Model& model_;
  /// Of each kind's h00, where h01 is a multiple of the identity: its bands are then independent chains.
  std::vector<std::optional<dense::HermitianEigen>> chains_;
};

}  // namespace findgf::transport
