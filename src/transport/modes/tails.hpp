#pragma once

// A local scattering rate Γ gives every mode a tail, Γ over the square of its distance in energy. Those of
// the modes that are left out hold a per cent of a silicon wire's electrons, and their sum converges slowly.
// But so far from their subbands G is short in range, and the tails follow from each node's own Σ.

#include "transport/modes/slice.hpp"

namespace findgf::transport {

struct SliceInChain {
  double hopping;                 ///< along the device
  std::array<int, 2> neighbours;  ///< how many slices lie to each side
};

/// Σⱼ |Gᵢⱼ|² for each node of a slice, in all but the lowest `count` modes, which the solver has found. It is
/// for an energy at the lowest subband.
std::vector<double> tails_of(const Slice& slice, const SliceSolver& solved, int count, SliceInChain chain);

}  // namespace findgf::transport
