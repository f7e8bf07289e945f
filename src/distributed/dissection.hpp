#pragma once

#include "analysis/cluster_tree.hpp"
#include "distributed/pattern.hpp"

namespace findgf::distributed {

/// A cluster's name among all ranks.
using ClusterName = std::int64_t;

/// A rank's share of a nested dissection. The ranks cut the top of the tree together, until each is left with
/// a subgraph that it dissects alone.
struct Dissection {
  /// The part of a separator of the top that has stayed with this rank.
  struct Separator {
    ClusterName cluster;
    Rows rows;
  };
  /// A cluster of the top. It has two children, or none if it could not be cut.
  struct Top {
    ClusterName name;
    bool has_children;
  };

  Rows rows;                   ///< of the rank's own subgraph, with their entries in separators too
  analysis::ClusterTree tree;  ///< of those rows, by their places in `rows`
  bool is_chain = false;       ///< that tree is one, and stays whole
  std::vector<Separator> separators;
  /// The clusters whose last rank this is. Rank after rank, each one's tree and then these make a postorder.
  std::vector<Top> closed;
  int dense_degree = 0;  ///< from which on a node counts as part of a dense block
};

Dissection dissect(const Communicator& comm, const Pattern& pattern, const Options& options, bool has_sigma);

}  // namespace findgf::distributed
