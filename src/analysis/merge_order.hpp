#pragma once

#include <array>
#include <vector>

namespace findgf::analysis {

/// A binary tree of merges. Its leaves touch *segments*, sets of nodes that the same leaves touch, and a
/// segment is eliminated by the first merge that has all of those.
struct MergeTree {
  struct Node {
    std::array<int, 2> children{-1, -1};
    std::vector<int> boundary;  ///< the segments that it leaves, or that a leaf touches
    int weight = 0;             ///< the nodes in its leaves; given for a leaf

    [[nodiscard]] bool is_leaf() const { return children[0] < 0; }
  };
  std::vector<Node> nodes;  ///< the root is last, and to begin with each comes after its children
  std::vector<int> segment_size;
};

/// Looks for a cheaper tree on the same leaves, by simulated annealing. The heavier child of each merge comes
/// first. The result is the same on every run.
void anneal(MergeTree& tree, int ranks);

}  // namespace findgf::analysis
