#pragma once

#include "analysis/cluster_tree.hpp"
#include "analysis/cost.hpp"

namespace findgf::analysis {

/// A graph whose first `own` nodes are to be ordered. The others are what lies around a rank's part.
struct ChainProblem {
  const Graph& graph;
  int own = 0;
  std::span<const int> widths;  ///< the rows of each node; empty if each has one
  Workload workload;
};

/// Elimination along the device, as in RGF but in steps of any size: each cluster has one child. On several
/// ranks each gets a stretch, and the two outer ones come from the ends.
ClusterTree chain_tree(const ChainProblem& problem, int ranks);

/// Not if the caller has asked for leaves of some size, or for a complement pass down to them.
inline bool may_be_a_chain(const Options& options) {
  return options.leaf_size == 0 && options.handover == Handover::ranks;
}

/// Whether a chain could beat a dissection with this first cut. Against a wide cut it has no chance.
bool is_narrow(const Graph& graph, const ClusterTree& dissected);

/// What a solve with a tree's thin steps costs, in the time of so many multiply-adds.
double cost_of(const ChainProblem& problem, const ClusterTree& tree);

}  // namespace findgf::analysis
