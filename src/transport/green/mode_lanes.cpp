#include "transport/green/mode_lanes.hpp"

#include "transport/modes/real_space.hpp"

namespace findgf::transport {

std::vector<bool> ModeLanes::solve(const ValleyModes& modes, std::span<const ChainEnergy> energies,
                                   Stretch sites, bool with_bonds, double memory) {
  const std::size_t matrices = 1 + energies.front().fillings.size();
  const Stretch slices = with_bonds ? Stretch() : slices_with(modes, sites);
  const auto rows = static_cast<int>(slices.size() * modes.nodes);
  energies_ = energies.size();
  entries_ = modes.entries(with_bonds);
  if (ChainLanes::stack_size(modes) == 1 ||
      ChainLanes::bytes(modes, energies_, matrices * (entries_ + rows)) > memory)
    return std::vector<bool>(energies_);

  skipped_ = rows > 0 ? sites.first - slices.first * modes.nodes : 0;
  blocks_.resize(std::max(matrices, blocks_.size()));
  diagonals_.clear();
  for (std::size_t k = 0; k < matrices; ++k) {
    blocks_[k].resize(std::max(blocks_[k].size(), entries_ * energies_));
    diagonals_.emplace_back(kernels_.workspace(), rows, ChainLanes::layout_for(energies_).planes(), true);
  }
  const dense::BlockKernels& lanes = ChainLanes::kernels();
  LaneExpansion expansion(kernels_, modes);
  const auto take = [&](std::size_t matrix, int block, const dense::LaneMatrix& values) {
    if (with_bonds || block == modes.slice_of(0) || block == modes.slice_of(1)) {
      if (matrix > 0 && block < modes.slices())
        lanes.mirror_lanes(values, values.rows, dense::Form::hermitian);
      lanes.store_lanes(stack_at(&blocks_[matrix][modes.first_entries[block]], values, entries_), values,
                        static_cast<int>(energies_), matrix == 0 ? Complex(1) : Complex(0, 1),
                        /*bypasses_cache=*/false);
    }
    if (!slices.contains(block)) return;
    const dense::Matrix& diagonal = diagonals_[matrix];
    const auto first = static_cast<int>((block - slices.first) * modes.nodes);
    expansion.expand(block, values, diagonal.block(first, 0, modes.nodes, diagonal.cols));
  };
  return chain_.solve(modes, energies, with_bonds, take);
}

void ModeLanes::write_diagonal(std::size_t matrix, std::size_t lane, std::span<Complex> values) const {
  const dense::LaneLayout layout = ChainLanes::layout_for(energies_);
  const dense::Matrix& planes = diagonals_[matrix];
  const double* re = planes.re + layout.real_plane(static_cast<int>(lane)) * planes.ld + skipped_;
  const double* im = planes.re + layout.imaginary_plane(static_cast<int>(lane)) * planes.ld + skipped_;
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = matrix == 0 ? Complex(re[i], im[i]) : Complex(0, re[i]);
}

}  // namespace findgf::transport
