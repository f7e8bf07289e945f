#pragma once

#include <map>

#include "transport/green/factors.hpp"
#include "transport/green/mode_chain.hpp"
#include "transport/green/mode_lanes.hpp"

namespace findgf::transport {

/// A grid that is solved in its modes, and gives its Green's functions in real space. The entries of a lead
/// stay on the modes. Each rank of the group solves the whole chain. Every call is collective.
class ModeSystem {
 public:
  ModeSystem(const Communicator& comm, const Model& model, const DeviceRows& rows, const Options& options);

  /// Solves these energies as one stack. The next calls of factor() with them then find their results.
  void solve_ahead(const ValleyModes& modes, std::vector<ChainEnergy> energies, bool with_bonds);
  void drop_stack() { ahead_.clear(); }
  /// `scattering` is a further self-energy on each of the rank's sites, or empty.
  std::unique_ptr<Factors> factor(const ValleyModes& modes, Complex energy, std::span<const Embedding> leads,
                                  std::span<const Complex> scattering, bool with_bonds);

  BondsOrSites entries;  ///< of the last factors

 private:
  class Solved;
  ModeChain& chain_for(const ValleyModes& modes);

  Options options_;
  dense::Kernels kernels_;
  std::map<std::vector<Index>, ModeChain> chains_;
  ModeChain::Solution single_{};
  ModeLanes lanes_;
  std::vector<ChainEnergy> ahead_;
  std::vector<bool> is_in_lanes_;  // of those
};

/// Each of the two leads full in turn, from which all other fillings and the transmission follow.
inline LeadFillings each_lead_full() {
  return {{1, 0}, {0, 1}};
}

}  // namespace findgf::transport
