#include "analysis/cluster_tree.hpp"

#include <algorithm>
#include <array>

#include "analysis/subgraph.hpp"
#include "threads/held_signals.hpp"
#include "threads/loops.hpp"

namespace findgf::analysis {
namespace {

// Only a graph with no good cuts at all gets this deep; the rest of it becomes one dense leaf.
constexpr int deepest_level = 400;

/// A separator's vertices from one end to the other, so that the stretch which a cluster below touches is
/// one run of indices. Vertices are neighbours here if an edge or a third vertex joins them.
std::vector<int> along_separator(const Subgraph& subgraph, const Sides& sides) {
  std::vector<int> order;
  for (int v = 0; v < subgraph.graph.size(); ++v) {
    if (sides[v] == separator) order.push_back(v);
  }
  if (order.size() < 3) return order;
  std::vector<bool> seen;
  for (int pass = 0; pass < 2; ++pass) {
    seen.assign(sides.size(), false);
    std::vector<int> traversal;
    const auto visit = [&](int v) {
      if (seen[v] || sides[v] != separator) return;
      seen[v] = true;
      traversal.push_back(v);
    };
    std::size_t head = 0;
    for (auto seed = order.rbegin(); seed != order.rend(); ++seed) {
      for (visit(*seed); head < traversal.size(); ++head) {
        for (const int w : subgraph.graph.neighbours(traversal[head])) visit(w);
        for (const int w : subgraph.graph.neighbours(traversal[head])) {
          if (seen[w]) continue;
          seen[w] = true;
          for (const int u : subgraph.graph.neighbours(w)) visit(u);
        }
      }
    }
    order = std::move(traversal);
  }
  return order;
}

class Dissector {
 public:
  Dissector(const Graph& members, Separators separators, int leaf_size)
      : members_(members), separators_(separators), leaf_size_(leaf_size) {}

  int add(Subgraph subgraph, int depth) {
    Cluster cluster;
    cluster.begin = placed();
    std::vector<int> own;
    if (const std::optional<Sides> sides = split(subgraph, depth)) {
      for (const int v : along_separator(subgraph, *sides)) own.push_back(subgraph.vertex[v]);
      cluster.children = add_halves(std::move(subgraph), *sides, depth + 1);
    } else {
      own = std::move(subgraph.vertex);
    }
    cluster.own = placed();
    for (const int vertex : own) {
      const auto nodes = members_.neighbours(vertex);
      tree_.order.insert(tree_.order.end(), nodes.begin(), nodes.end());
    }
    cluster.end = placed();
    tree_.clusters.push_back(std::move(cluster));
    return tree_.root();
  }

  ClusterTree tree() && { return std::move(tree_); }

 private:
  [[nodiscard]] int placed() const { return static_cast<int>(tree_.order.size()); }

  std::vector<int> add_halves(Subgraph subgraph, const Sides& sides, int depth) {
    constexpr int least_vertices = 2000;
    const int width = threads::width();
    const int seats =
        subgraph.graph.size() >= least_vertices && (8 * width) >> std::min(depth, 30) > 0 ? width : 1;
    std::array<Subgraph, 2> halves;
    threads::each_seated(2, seats, [&](int side, int /*seat*/) {
      halves[side] = part_of(subgraph, sides, static_cast<Side>(side));
    });
    subgraph = {};
    if (seats == 1) return {add(std::move(halves[left]), depth), add(std::move(halves[right]), depth)};
    const threads::HeldSignals from_metis;  // whose handlers another thread may have put in place
    std::array<ClusterTree, 2> trees;
    threads::each(2, [&](int side) {
      const threads::Width wide(width);
      Dissector half(members_, separators_, leaf_size_);
      half.add(std::move(halves[side]), depth);
      trees[side] = std::move(half).tree();
    });
    std::vector<int> roots;
    for (const ClusterTree& tree : trees) {
      append_subtree(tree_, tree, tree.root());
      roots.push_back(tree_.root());
    }
    return roots;
  }

  std::optional<Sides> split(const Subgraph& subgraph, int depth) {
    if (subgraph.total_weight <= leaf_size_ || subgraph.graph.size() < 2 || depth == deepest_level)
      return std::nullopt;
    if (separators_ == Separators::wide) return find_cut(subgraph, levels_);
    return find_separator(subgraph, levels_);
  }

  const Graph& members_;
  Separators separators_;
  int leaf_size_;
  Levels levels_;
  ClusterTree tree_;
};

}  // namespace

ClusterTree dissect(const Graph& graph, Separators separators, int leaf_size, std::span<const int> widths) {
  Quotient quotient = merge_alike(graph, widths, graph.size());
  Dissector dissector(quotient.members, separators, leaf_size);
  Subgraph whole = whole_graph(quotient);
  whole.is_lattice = separators == Separators::thin && is_lattice(whole);
  dissector.add(std::move(whole), 0);
  ClusterTree tree = std::move(dissector).tree();
  tree.weight.assign(widths.begin(), widths.end());
  tree.is_dense.resize(graph.size());
  for (int vertex = 0; vertex < quotient.members.size(); ++vertex) {
    for (const int v : quotient.members.neighbours(vertex)) tree.is_dense[v] = quotient.is_dense[vertex];
  }
  return tree;
}

}  // namespace findgf::analysis
