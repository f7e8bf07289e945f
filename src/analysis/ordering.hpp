#pragma once

#include <cstdint>
#include <vector>

#include "analysis/cluster_tree.hpp"

namespace findgf::analysis {

/// The graph's edges and its diagonal as pairs low ≤ high of nodes in the tree's order, sorted. A pair
/// has two slots for values: 2·pair is entry (high, low), and 2·pair + 1 is entry (low, high).
struct Pairs {
  std::vector<int> first;  ///< of each node as the low one; that pair is its diagonal
  std::vector<int> low;
  std::vector<int> high;

  [[nodiscard]] int size() const { return static_cast<int>(high.size()); }
  [[nodiscard]] int slot(int row, int col) const;
};

/// The tree, and the entries in its order.
struct Ordering {
  enum Flag : std::uint8_t { in_sigma = 1, computed = 2 };

  ClusterTree tree;
  Pairs pairs;
  std::vector<std::uint8_t> flags;  ///< of each pair

  std::vector<int> a_slots;
  std::vector<int> sigma_slots;
  std::vector<int> wanted_slots;
  /// The wanted entries, where the caller did not list them.
  std::vector<Index> wanted_rows;
  std::vector<Index> wanted_cols;

  /// Whether every pair is computed, so that the residual can be checked.
  bool complete = false;
};

/// The part of the analysis that does not depend on the number of ranks.
class Dissection {
 public:
  /// Needs the whole structure, with indices in range, and refers to its arrays.
  Dissection(const Structure& structure, const Options& options);

  [[nodiscard]] Ordering order(int ranks) const;

 private:
  Structure structure_;
  bool regroups_;
  Graph graph_;
  ClusterTree tree_;
};

}  // namespace findgf::analysis
