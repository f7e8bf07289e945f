#pragma once

#include <vector>

#include "analysis/graph.hpp"

namespace findgf::analysis {

/// The nodes [begin, end) in the tree's order, of which those from `own` on are in no child.
struct Cluster {
  int begin = 0;
  int own = 0;
  int end = 0;
  std::vector<int> children;

  [[nodiscard]] bool contains(int node) const { return begin <= node && node < end; }
};

struct ClusterTree {
  std::vector<Cluster> clusters;  ///< children before their parent
  std::vector<int> order;         ///< the caller's number of each node
  std::vector<bool> is_dense;  ///< by the caller's number: it is in a dense block. Only dissect() sets this
  /// By the caller's number, for blocks or a skeleton: how many rows it stands for. Empty if each is one.
  std::vector<int> weight;

  [[nodiscard]] int weight_of(int node) const { return weight.empty() ? 1 : weight[node]; }
  /// Of the nodes [begin, end) in the tree's order.
  [[nodiscard]] int weight_between(int begin, int end) const {
    int sum = weight.empty() ? end - begin : 0;
    for (int k = begin; k < end && !weight.empty(); ++k) sum += weight[order[k]];
    return sum;
  }
  /// Of some nodes in the tree's order.
  [[nodiscard]] int weight_at(std::span<const int> places) const {
    int sum = weight.empty() ? static_cast<int>(places.size()) : 0;
    for (std::size_t k = 0; k < places.size() && !weight.empty(); ++k) sum += weight[order[places[k]]];
    return sum;
  }
  [[nodiscard]] int root() const { return static_cast<int>(clusters.size()) - 1; }
};

/// Nested dissection. With thin separators a cluster owns the one between its children; with wide ones
/// only leaves own nodes.
ClusterTree dissect(const Graph& graph, Separators separators, int leaf_size,
                    std::span<const int> widths = {});

/// Copies the subtree under `root` to the end of `target`.
void append_subtree(ClusterTree& target, const ClusterTree& source, int root);

/// The most nodes in a domain: a subtree that stays as it is when the top of the tree is built again.
int largest_domain(int nodes, int ranks);

/// A cheaper tree with the same thin separators, for so many ranks. A cluster in it may have one child.
ClusterTree regroup(const Graph& graph, const ClusterTree& tree, int ranks, bool is_skeleton = false);

}  // namespace findgf::analysis
