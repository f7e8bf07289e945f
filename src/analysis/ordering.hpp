#pragma once

#include <cstdint>
#include <numeric>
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

/// `place` is the inverse of the tree's order.
Pairs pairs_of(const Graph& graph, const std::vector<int>& order, const std::vector<int>& place);

/// Nodes in a leaf of the cluster tree.
int leaf_size_for(const Options& options);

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
  bool has_sigma = false;

  // Of a skeleton.
  std::vector<int> pair_weight;        ///< how many pairs each stands for
  std::vector<double> domain_seconds;  ///< the first nodes stand for subtrees that take so long

  /// Whether a cluster is one of those.
  [[nodiscard]] bool is_domain(int c) const {
    const Cluster& cluster = tree.clusters[c];
    return !domain_seconds.empty() && cluster.children.empty() &&
           tree.order[cluster.begin] < std::ssize(domain_seconds);
  }
  [[nodiscard]] double seconds_of_domain(int c) const {
    return domain_seconds[tree.order[tree.clusters[c].begin]];
  }
  /// Of the pairs [begin, end).
  [[nodiscard]] int pairs_between(int begin, int end) const {
    return pair_weight.empty() ? end - begin
                               : std::accumulate(pair_weight.begin() + begin, pair_weight.begin() + end, 0);
  }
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
