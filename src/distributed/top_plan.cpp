#include <map>

#include "distributed/skeleton.hpp"

namespace findgf::distributed {
namespace {

using analysis::ClusterTree;
using analysis::Ordering;

ClusterTree tree_of(const SkeletonReport& report, std::span<const Segment> segments) {
  const auto domains = static_cast<int>(report.domains.size());
  ClusterTree tree;
  tree.is_dense.resize(domains);
  for (const SkeletonReport::Domain& domain : report.domains) tree.weight.push_back(domain.weight);
  std::map<ClusterName, std::vector<int>> vertices_of;
  for (const Segment& segment : segments) {
    vertices_of[segment.cluster].push_back(static_cast<int>(tree.weight.size()));
    tree.weight.push_back(segment.weight);
    tree.is_dense.push_back(segment.is_dense);
  }
  std::vector<int> open;
  for (const SkeletonReport::Cluster& reported : report.clusters) {
    const auto placed = static_cast<int>(tree.order.size());
    analysis::Cluster cluster{placed, placed};
    if (reported.has_children) {
      cluster.children.assign(open.end() - 2, open.end());
      open.resize(open.size() - 2);
      cluster.begin = tree.clusters[cluster.children[0]].begin;
    }
    if (reported.domain >= 0) tree.order.push_back(reported.domain);
    const std::vector<int>& own = vertices_of[reported.name];
    tree.order.insert(tree.order.end(), own.begin(), own.end());
    cluster.end = static_cast<int>(tree.order.size());
    tree.clusters.push_back(std::move(cluster));
    open.push_back(tree.root());
  }
  return tree;
}

}  // namespace

TopPlan plan_top(const SkeletonReport& report, std::span<const Segment> segments, const Options& options,
                 analysis::Workload workload, int ranks) {
  const ClusterTree dissected = tree_of(report, segments);
  const auto size = static_cast<int>(dissected.order.size());
  std::array<std::vector<Index>, 2> ends;
  for (const SkeletonReport::Edge& edge : report.edges) {
    for (const int k : {0, 1}) ends[k].push_back(edge.vertices[k]);
  }
  const analysis::Graph graph = analysis::graph_of(size, 0, std::array{Coordinates{ends[0], ends[1]}});

  TopPlan top{{}, static_cast<int>(report.domains.size()), dissected.weight, std::vector<int>(size)};
  Ordering ordering{analysis::regroup(graph, dissected, ranks, /*is_skeleton=*/true)};
  for (int k = 0; k < size; ++k) top.position[ordering.tree.order[k]] = k;
  top.pairs = ordering.pairs = analysis::pairs_of(graph, ordering.tree.order, top.position);
  ordering.workload = workload;
  ordering.flags.resize(ordering.pairs.size());
  ordering.pair_weight.resize(ordering.pairs.size());
  const auto pair_of = [&](int v, int w) {
    return ordering.pairs.slot(top.position[v], top.position[w]) / 2;
  };
  for (const SkeletonReport::Edge& edge : report.edges) {
    const int pair = pair_of(edge.vertices[0], edge.vertices[1]);
    ordering.flags[pair] |= edge.flags;
    ordering.pair_weight[pair] += edge.pairs;
  }
  int more_leaves = 0;
  for (int v = 0; v < top.domains; ++v) {
    const SkeletonReport::Domain& domain = report.domains[v];
    ordering.domain_seconds.push_back(domain.seconds);
    ordering.flags[pair_of(v, v)] |= domain.has_sigma ? Ordering::in_sigma : 0;
    more_leaves += domain.leaves - 1;
  }
  top.plan = analysis::make_plan(ordering, options, ranks);
  top.plan.leaves += more_leaves;
  return top;
}

}  // namespace findgf::distributed
