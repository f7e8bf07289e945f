#include <gtest/gtest.h>

#include <set>

#include "analysis/cluster_tree.hpp"
#include "support/random_problem.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

using analysis::Cluster;
using analysis::ClusterTree;
using analysis::Graph;

/// Eliminates node by node, and sums the squares of what is left of each front. Fails on a tree that is not
/// one.
double work_of(const Graph& graph, const ClusterTree& tree) {
  std::vector<int> place(graph.size(), -1);
  for (int k = 0; k < graph.size(); ++k) place.at(tree.order.at(k)) = k;
  EXPECT_EQ(std::count(place.begin(), place.end(), -1), 0);
  std::vector<std::set<int>> fronts;
  double work = 0;
  for (const Cluster& cluster : tree.clusters) {
    std::set<int> front;
    for (const int child : cluster.children) front.merge(fronts.at(child));
    for (int k = cluster.own; k < cluster.end; ++k) {
      front.insert(k);
      for (const int w : graph.neighbours(tree.order[k])) {
        EXPECT_GE(place[w], cluster.begin) << "an edge joins two subtrees";
        if (place[w] > k) front.insert(place[w]);
      }
    }
    for (int k = cluster.own; k < cluster.end; ++k) {
      work += std::pow(front.size(), 2);
      front.erase(k);
    }
    fronts.push_back(std::move(front));
  }
  EXPECT_TRUE(fronts.back().empty());
  return work;
}

/// The work after regrouping, over that before.
double share_left(const Problem& problem, int ranks) {
  const Graph graph = analysis::graph_of(problem.size, 0, std::array{problem.a.at()});
  const ClusterTree tree = analysis::dissect(graph, Separators::thin, 16);
  return work_of(graph, analysis::regroup(graph, tree, ranks)) / work_of(graph, tree);
}

TEST(Regrouping, KeepsAnyGraphsTreeValidAndAboutAsCheap) {
  for (unsigned seed = 0; seed < 30; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    EXPECT_LT(share_left(RandomProblem(seed, 70, 60).problem(), seed % 2 == 0 ? 1 : 16), 1.1);
  }
}

TEST(Regrouping, SavesWorkBesideContacts) {
  EXPECT_LT(share_left(Wire{.width = 90, .length = 120}.problem(), 1), 0.9);
  EXPECT_LT(share_left(Wire{.width = 10, .height = 11, .length = 30}.problem(), 1), 0.9);
}

}  // namespace
}  // namespace findgf::testing
