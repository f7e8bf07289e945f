#pragma once

#include <cstdint>
#include <numeric>
#include <vector>

#include "analysis/cluster_tree.hpp"

namespace findgf::analysis {

/// What a solve will be asked for, as far as it changes the cost.
struct Workload {
  bool symmetric = true;
  bool lesser = false;
  bool in_lanes =
      false;        ///< a vector holds several energies, so that a small front is as fast as a large one
  int columns = 0;  ///< G< comes from so many columns of Gr; 0: from ℛ
};

/// What a plan is made for, from the patterns alone. A Σ< on few of the rows is taken for a ballistic
/// device's.
Workload expected_workload(std::int64_t rows, std::int64_t rows_of_sigma, const Options& options);
/// Whether the plan is none of the paper's variants.
bool is_default_plan(const Options& options);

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
  enum Flag : std::uint8_t {
    in_sigma = 1,
    computed = 2,
    real = 4,  ///< A is, as far as a forecast knows
  };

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
  Workload workload;

  std::vector<int> pair_weight;  ///< of blocks or a skeleton: how many pairs of rows each stands for
  std::vector<double>
      domain_seconds;  ///< of a skeleton: the first nodes stand for subtrees that take so long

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
  /// Needs the whole structure, with indices in range, and refers to its arrays. With `widths`, each node is
  /// a block of so many rows.
  Dissection(const Structure& structure, const Options& options, std::span<const int> widths = {},
             bool in_lanes = false);

  [[nodiscard]] Ordering order(int ranks) const;

 private:
  [[nodiscard]] ClusterTree tree_for(int ranks) const;

  Structure structure_;
  Options options_;
  std::span<const int> widths_;
  Workload workload_;
  Graph graph_;
  ClusterTree dissected_;
};

}  // namespace findgf::analysis
