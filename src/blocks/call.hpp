#pragma once

#include "blocks/block_plan.hpp"

namespace findgf::blocks {

/// The arguments of a solve.
struct Call {
  std::span<const InputBlock> a;
  std::span<const std::span<const InputBlock>> sigmas;
  std::vector<std::span<const OutputBlock>> results;  ///< Gr, and then each G<
  Symmetry of_a;
  Symmetry of_sigmas;
};

/// Throws unless the blocks fit the pattern and each other. Returns the length of the stacks, or 0 if there
/// are none. Collective.
std::int64_t checked_energies(const Communicator& comm, const Pattern& pattern, const Call& call);

}  // namespace findgf::blocks
