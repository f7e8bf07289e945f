#pragma once

#include "transport/green/chain_lanes.hpp"
#include "transport/modes/basis.hpp"

namespace findgf::transport {

/// What a stack of energies gives on one valley's modes: their blocks, and the diagonals in real space.
class ModeLanes {
 public:
  /// Returns the lanes that stand: none if the stack needs more than `memory`. With no bonds, it gives only
  /// the end slices' blocks, and the diagonals on `sites`.
  std::vector<bool> solve(const ValleyModes& modes, std::span<const ChainEnergy> energies, Stretch sites,
                          bool with_bonds, double memory);

  /// Matrix 0 is Gr, and then comes G< for each filling.
  [[nodiscard]] std::span<const Complex> blocks(std::size_t matrix, std::size_t lane) const {
    return std::span(blocks_[matrix]).subspan(lane * entries_, entries_);
  }
  void write_diagonal(std::size_t matrix, std::size_t lane, std::span<Complex> values) const;
  [[nodiscard]] States states(std::size_t lane, std::span<const Embedding> leads) const {
    return chain_.states(lane, leads);
  }

 private:
  ChainLanes chain_;
  dense::Kernels kernels_;
  std::size_t energies_ = 0;
  std::size_t entries_ = 0;
  std::vector<std::vector<Complex>> blocks_;
  std::int64_t skipped_ = 0;  // sites of the diagonals, which have whole slices, before the rank's own
  std::vector<dense::Buffer> diagonals_;  // site × the planes of an entry
};

}  // namespace findgf::transport
