#pragma once

#include <findgf/block_solver.hpp>

#include "analysis/rank_plan.hpp"
#include "parallel/communicator.hpp"

namespace findgf::blocks {

using parallel::Communicator;

/// A checked BlockStructure, with its own arrays.
struct Pattern {
  /// Collective.
  Pattern(const Communicator& comm, const BlockStructure& structure, const Options& options);

  [[nodiscard]] Index size() const { return first_row.back(); }
  [[nodiscard]] int width(Index block) const { return sizes[block - base]; }

  std::vector<Index> sizes;
  std::vector<Index> first_row;  ///< of each block, and the total
  Index base;
  BlockPositions a;
  BlockPositions sigma;
  BlockPositions wanted;
};

/// A rank's plan, whose nodes are blocks. A pair's two slots hold its blocks (high, low) and (low, high).
struct BlockPlan {
  struct Node {
    Index block;    ///< from 0
    int local_row;  ///< among the rows of this rank's nodes
    int width;
  };
  struct Pair {
    Node high;
    Node low;
    std::size_t first_place = 0;  ///< in RowValues

    [[nodiscard]] bool is_diagonal() const { return high.block == low.block; }
  };
  /// Between block `index` of a caller's list and a slot. One end is on this rank, and the other on `rank`.
  struct Route {
    int index;
    int rank;
    int slot;
  };

  /// Collective.
  BlockPlan(const Communicator& comm, const Pattern& pattern, const Options& options, bool in_lanes);

  [[nodiscard]] int slots() const { return 2 * static_cast<int>(pairs.size()); }
  /// The slot of the block across the diagonal.
  [[nodiscard]] int opposite(int slot) const { return pairs[slot / 2].is_diagonal() ? slot : slot ^ 1; }
  [[nodiscard]] const Node& row_node(int slot) const {
    return slot % 2 == 0 ? pairs[slot / 2].high : pairs[slot / 2].low;
  }
  [[nodiscard]] const Node& col_node(int slot) const { return row_node(slot ^ 1); }

  analysis::RankPlan plan;  ///< its steps' `nodes` list rows
  bool has_sigma = false;
  int widest = 0;           ///< of all blocks
  std::vector<Pair> pairs;  ///< all that its steps add in or compute
  std::size_t places = 0;   ///< of all pairs
  std::vector<int> rows;    ///< the matrix's row for each local one

  // Sorted by rank, and alike at both ends.
  std::vector<Route> a;       ///< to each rank that needs the block
  std::vector<Route> sigma;   ///< likewise
  std::vector<Route> wanted;  ///< from the rank that computes it
  std::vector<Route> served;  ///< the other ends of those
};

}  // namespace findgf::blocks
