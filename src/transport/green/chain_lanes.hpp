#pragma once

#include <functional>

#include "dense/arena.hpp"
#include "dense/lane_layout.hpp"
#include "transport/green/green.hpp"
#include "transport/model/chain.hpp"

namespace findgf::transport {

using LeadFillings = std::vector<std::vector<double>>;  ///< the leads' occupations for each G<

/// What is to be solved at one energy.
struct ChainEnergy {
  Complex value;
  std::span<const Embedding> leads{};
  LeadFillings fillings{};  ///< as many at all energies of a stack
  bool with_states = false;
};

/// Solves a chain with no scattering, at an energy in each lane. G< comes from the waves that the leads send
/// in, which is a third of the block solver's work. Nothing is pivoted, so an energy stands only if all its
/// inverses have stayed small.
class ChainLanes {
 public:
  /// Matrix 0 is Gr, and then comes −i G< for each filling, of which within a slice only the lower triangle.
  using Take = std::function<void(std::size_t matrix, int block, const dense::LaneMatrix& values)>;

  static const dense::BlockKernels& kernels();
  static dense::LaneLayout layout_for(std::size_t energies) {
    return {kernels().lanes, static_cast<int>(energies)};
  }
  /// How many energies are best solved together; 1 if the blocks are too large for lanes.
  static std::size_t stack_size(const Chain& chain);
  /// For so many energies, and as many results of each.
  static double bytes(const Chain& chain, std::size_t energies, std::size_t results);

  /// Returns the lanes that stand.
  std::vector<bool> solve(const Chain& chain, std::span<const ChainEnergy> energies, bool with_onward,
                          const Take& take);
  [[nodiscard]] States states(std::size_t lane, std::span<const Embedding> leads) const;

 private:
  class Sweep;

  dense::Arena factors_;
  std::array<int, 2> channels_{};              // the most that each lead has in any lane
  std::array<std::vector<ZMatrix>, 2> waves_;  // on each lead's slice, for each lane
};

/// A block of one matrix for each energy, so far apart.
template <class Value>
dense::Strided<Value> stack_at(Value* data, const dense::LaneMatrix& like, std::size_t stride) {
  return {data, like.rows, like.cols, 1, like.rows, static_cast<std::ptrdiff_t>(stride)};
}

}  // namespace findgf::transport
