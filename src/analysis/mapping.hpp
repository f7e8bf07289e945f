#pragma once

#include <functional>

#include "analysis/cluster_tree.hpp"

namespace findgf::analysis {

/// The ranks [first, first + count). Two clusters' ranges are nested or apart.
struct RankRange {
  int first = 0;
  int count = 1;
  friend bool operator==(const RankRange&, const RankRange&) = default;
};

/// The steps that a cluster may have.
enum class Duty {
  inverted,    ///< its merge, with G worked out on that front by back-substitution
  upward,      ///< its merge alone
  complement,  ///< the reduction of all else to its boundary
  last,        ///< G on its boundary, where the complement pass ends
};

struct ClusterCosts {
  /// The time of a duty on so many ranks. While shares are estimated, that need not be a whole number.
  std::function<double(int cluster, Duty duty, double ranks)> seconds;
  /// Whether the complement pass could go on to a cluster's two children.
  std::function<bool(int cluster)> may_descend;
};

struct Mapping {
  std::vector<RankRange> ranges;  ///< of each cluster
  std::vector<bool> divides;      ///< its ranks are divided between its children, which each get a complement
};

/// Proportional mapping, by time.
Mapping map_to_ranks(const ClusterTree& tree, int ranks, const ClusterCosts& costs);

}  // namespace findgf::analysis
