#pragma once

#include <findgf/block_solver.hpp>

#include "transport/green/chain_lanes.hpp"
#include "transport/modes/basis.hpp"

namespace findgf::transport {

/// Solves one valley's chain of modes at any one energy, with the block solver on one rank.
class ModeChain {
 public:
  ModeChain(std::vector<Index> counts, const Options& options);

  /// Matrices on the modes.
  struct Solution {
    std::vector<Complex> retarded;
    std::vector<std::vector<Complex>> lesser;
    bool has_lost_digits = false;
  };
  /// The two self-energies of the scattering are within the slices, or empty. The solution's room is used
  /// again.
  void solve(const ValleyModes& modes, const ChainEnergy& energy, std::span<const Complex> retarded,
             std::span<const Complex> lesser, bool with_onward, Solution& solution);

 private:
  void assemble(const ValleyModes& modes, const ChainEnergy& energy, std::span<const Complex> retarded);
  [[nodiscard]] std::vector<InputBlock> sigma_of(const ValleyModes& modes, const ChainEnergy& energy,
                                                 std::size_t filling, std::span<const Complex> scattering,
                                                 std::vector<Complex>& at_ends) const;

  std::vector<Index> counts_;
  BlockSolver solver_;
  std::vector<Complex> a_;  // within the slices
};

/// Whether −A's Hermitian part is above `margin`, for an energy below the leads' bands.
bool is_below_spectrum(const ValleyModes& modes, double energy, std::span<const Embedding> leads,
                       double margin);

}  // namespace findgf::transport
