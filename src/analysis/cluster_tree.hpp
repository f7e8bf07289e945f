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

  [[nodiscard]] int root() const { return static_cast<int>(clusters.size()) - 1; }
};

/// Nested dissection. With thin separators a cluster owns the one between its children; with wide ones
/// only leaves own nodes.
ClusterTree dissect(const Graph& graph, Separators separators, int leaf_size);

/// A cheaper tree with the same thin separators, for so many ranks. A cluster in it may have one child.
ClusterTree regroup(const Graph& graph, const ClusterTree& tree, int ranks);

/// A chain in which each cluster adds one layer, coupled only to the layers next to it: RGF's tree.
ClusterTree stack_layers(const Graph& graph);

}  // namespace findgf::analysis
