#pragma once

#include "dense/block_kernels.hpp"
#include "transport/green/green.hpp"
#include "transport/green/mode_chain.hpp"

namespace findgf::transport {

/// Solves one valley's chain of modes with no scattering, at an energy in each lane. G< comes from the waves
/// that the leads send in, which is a third of the block solver's work. Nothing is pivoted, so an energy
/// stands only if all its inverses have stayed small.
class ModeLanes {
 public:
  /// How many energies are best solved together; 1 if the blocks are too large for lanes.
  static std::size_t stack_size(const ValleyModes& modes);

  /// Returns the lanes that stand: none if the stack needs more than `memory`. With no bonds, it gives only
  /// the end slices' blocks, and the diagonals on `sites`.
  std::vector<bool> solve(const ValleyModes& modes, std::span<const ModeEnergy> energies, Stretch sites,
                          bool with_bonds, double memory);

  /// Matrix 0 is Gr, and then comes G< for each filling.
  [[nodiscard]] std::span<const Complex> blocks(std::size_t matrix, std::size_t lane) const {
    return std::span(blocks_[matrix]).subspan(lane * entries_, entries_);
  }
  void write_diagonal(std::size_t matrix, std::size_t lane, std::span<Complex> values) const;
  [[nodiscard]] States states(std::size_t lane, std::span<const Embedding> leads) const;

 private:
  class Sweep;

  dense::Kernels kernels_;
  dense::Arena factors_;
  std::size_t entries_ = 0;
  std::vector<std::vector<Complex>> blocks_;
  std::int64_t skipped_ = 0;                   // sites of the diagonals, before the rank's own
  std::int64_t first_site_ = 0;                // of the diagonals, which have whole slices
  std::vector<dense::Buffer> diagonals_;       // site × the doubles of an entry in lanes
  std::array<int, 2> channels_{};              // the most that each lead has in any lane
  std::array<std::vector<ZMatrix>, 2> waves_;  // on each lead's slice, for each lane
};

}  // namespace findgf::transport
