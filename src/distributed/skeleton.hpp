#pragma once

// The ranks plan the top of the tree on a *skeleton*: a graph whose size depends on their number, not on the
// device. Its vertices are the *domains*, small subtrees that one rank plans and one rank runs, and the
// *segments*, the nodes of one separator above them that touch the same domains.

#include "analysis/plan.hpp"
#include "distributed/dissection.hpp"

namespace findgf::distributed {

/// Where a node is in the skeleton.
struct Place {
  int vertex = 0;  ///< domains come first
  int index = 0;   ///< within a segment

  friend auto operator<=>(const Place&, const Place&) = default;  // NOLINT(modernize-use-nullptr)
};

/// A domain's steps. Their pairs are numbered within it.
struct DomainPlan {
  int vertex = 0;
  std::vector<analysis::Step> steps;
  std::vector<std::array<Index, 2>> pairs;  ///< the high node and the low one
};

/// A plan in which each domain is one step and each segment one node, as wide as it really is.
struct TopPlan {
  analysis::Plan plan;
  int domains = 0;
  std::vector<int> weight;    ///< of each vertex
  std::vector<int> position;  ///< of each vertex in the tree's order
  analysis::Pairs pairs;      ///< by those positions

  [[nodiscard]] bool stands_for_domain(const analysis::Step& step) const {
    return !step.nodes.empty() && step.nodes.front() < domains;
  }
};

/// What a rank has of the analysis before the plan is distributed.
struct SkeletonShare {
  /// A pair of two segments' nodes.
  struct TopPair {
    std::array<Index, 2> nodes;
    std::array<Place, 2> places;
  };
  struct TopNode {
    Place place;
    Index node;
  };

  TopPlan top;  ///< the same on all ranks
  std::vector<DomainPlan> domains;
  std::vector<TopPair> top_pairs;
  std::vector<TopNode> top_nodes;  ///< sorted
};

/// Collective.
SkeletonShare plan_skeleton(const Communicator& comm, const Pattern& pattern, const Dissection& dissection,
                            const Options& options, analysis::Workload workload);

/// What a rank tells the first one of its part of the skeleton.
struct SkeletonReport {
  struct Cluster {
    ClusterName name;
    int domain;  ///< or −1
    bool has_children;
  };
  struct Domain {
    int weight;
    int leaves;
    bool has_sigma;
    double seconds;
  };
  /// Two vertices that touch, or one twice.
  struct Edge {
    std::array<int, 2> vertices;
    int flags;
    int pairs;
  };
  std::vector<Cluster> clusters;  ///< in postorder
  std::vector<Domain> domains;
  std::vector<Edge> edges;
};

struct Segment {
  ClusterName cluster;
  int weight;
  bool is_dense;
};

/// On the first rank, from all ranks' reports in turn.
TopPlan plan_top(const SkeletonReport& report, std::span<const Segment> segments, const Options& options,
                 analysis::Workload workload, int ranks);

}  // namespace findgf::distributed
