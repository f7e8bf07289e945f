#pragma once

#include <functional>

#include "engine/traversal.hpp"

namespace findgf::engine {

/// An entry of a block of columns, in the row of the node whose diagonal pair is `pair`.
struct Source {
  int pair;
  int col;
  Complex value;
};

/// Y = Gr·B for a batch of columns. They ride through the steps as b_B − 𝓛 b_S. A front holds Yᵀ, so that
/// a node's numbers are adjacent.
class ColumnSolve {
 public:
  /// Gets each step's Yᵀ. Of a shared front, that is the nodes of this rank's outputs; the last row is 0
  /// elsewhere.
  using Reader = std::function<void(Seat& seat, int step, const dense::Matrix& y)>;

  /// Solves for columns [first, first + count) of `sources`, which are sorted by pair. `op` is
  /// plain, or transposed for Grᵀ·B.
  void run(Traversal& traversal, const Factors& factors, Op op, std::span<const Source> sources, int first,
           int count, const std::vector<bool>& needed, const Reader& read);

 private:
  class Up;
  class Down;

  Op op_;
  std::vector<View> reduced_;  // b_S of each step that inverts; without an address if zero
  dense::Store store_;
};

}  // namespace findgf::engine
