#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "analysis/ordering.hpp"
#include "dense/matrix.hpp"
#include "parallel/process_grid.hpp"

namespace findgf::analysis {

using dense::ExtendAddMap;
using dense::IndexRun;
using parallel::ProcessGrid;

/// One end of a block's way from the step that makes it to a step that adds it in.
struct Link {
  int step = -1;             ///< at the other end
  int input = 0;             ///< which of the consumer's inputs it is
  int channel = -1;          ///< the messages' tag, if the two steps have different process grids
  ProcessGrid process_grid;  ///< of the other end

  [[nodiscard]] bool is_remote() const { return channel >= 0; }
};

struct Input {
  Link from;
  int size = 0;
  std::vector<IndexRun> runs;
  /// This step's G is the source of that one's G_BB.
  bool hands_back = false;
};

/// A pair's place in a front: `row` is its high node's and `col` its low node's.
struct Entry {
  int pair;
  int row;
  int col;
};

/// The block structure of a merge with wide separators. S is [S_L, S_R] and B is [B_L, corners, B_R], where
/// only the corners are coupled to both halves of S, and the halves only by the step's own entries.
struct Halves {
  bool exist = false;
  int left_eliminated = 0;
  int left_kept = 0;
  int corners = 0;
};

enum class Role : std::uint8_t {
  upward,
  complement,
  last,  ///< keeps nothing, so that its front is inverted whole
};

/// Adds its inputs and entries into a front [S, B], eliminates S and leaves a block on B. Positions do not
/// count delayed nodes, which come first in a front and in a block.
struct Step {
  Role role = Role::upward;
  ProcessGrid process_grid;
  int cluster = 0;
  int eliminated = 0;
  int kept = 0;
  int entry_count = 0;  ///< on all of its ranks
  Halves halves;

  bool inverts = false;    ///< G is worked out on this front
  bool wanted = false;     ///< it has outputs that the caller wants
  bool has_sigma = false;  ///< Σ's pattern reaches it
  bool outputs_are_entries = false;
  bool repeats =
      false;  ///< it is not among the steps that lead to the first last one, which eliminate each node once

  std::vector<Index> nodes;  ///< of S, in the caller's numbering from 0
  std::vector<Input> inputs;
  std::vector<Link> consumers;
  Link parent;  ///< the consumer that hands G_BB back, if any
  std::vector<Entry> entries;
  std::vector<Entry> other_outputs;

  [[nodiscard]] int size() const { return eliminated + kept; }
  [[nodiscard]] std::span<const Entry> outputs() const {
    return outputs_are_entries ? entries : other_outputs;
  }
  [[nodiscard]] bool waits_long() const { return consumers.size() > 1 || role == Role::complement; }
  /// Whether the block is copied out of the front. After a large elimination that frees much and costs
  /// little.
  [[nodiscard]] bool compacts() const {
    constexpr int many = 160;
    return waits_long() || (eliminated >= many && !process_grid.is_shared());
  }
};

/// All ranks' steps. Every rank runs its own in this order and then in reverse, so none waits in a circle.
struct Plan {
  int ranks = 1;
  int channels = 0;
  int leaves = 0;
  std::vector<Step> steps;
};

Plan make_plan(const Ordering& ordering, const Options& options, int ranks);

}  // namespace findgf::analysis
