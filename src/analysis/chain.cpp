// Dissecting a chain is cyclic reduction: most nodes are eliminated between two boundaries. Going along it,
// each has only one, which is a third of the arithmetic.

#include "analysis/chain.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

#include "analysis/chain_order.hpp"

namespace findgf::analysis {
namespace {

// A stretch with a boundary at both ends takes 19 products a block, where one from an end takes 7.
constexpr double inner_stretch = 7.0 / 19;
constexpr int most_vertices_in_a_step = 96;

class ChainBuilder {
 public:
  explicit ChainBuilder(const ChainProblem& problem)
      : workload_(problem.workload),
        quotient_(merge_alike(problem.graph, problem.widths, problem.own)),
        frontier_(quotient_),
        side_(quotient_.graph.size(), -1) {
    tree_.weight.assign(problem.widths.begin(), problem.widths.end());
    int own = 0;
    while (own < quotient_.members.size() && quotient_.members.neighbours(own).front() < problem.own) ++own;
    order_ = narrowest_order(quotient_, own);
    load_.resize(order_.size());
    const std::vector<int> kept = frontier_.along(order_);
    for (std::size_t k = 0; k < order_.size(); ++k)
      load_[order_[k]] = front_cost(quotient_.weight[order_[k]], kept[k], workload_);
  }

  ClusterTree build(int ranks) && {
    add_stretches(std::move(order_), 0, ranks, ranks);
    return std::move(tree_);
  }

 private:
  [[nodiscard]] int placed() const { return static_cast<int>(tree_.order.size()); }

  void add_cluster(int begin, std::span<const int> vertices, std::vector<int> children) {
    const int own = placed();
    for (const int vertex : vertices) {
      const auto nodes = quotient_.members.neighbours(vertex);
      tree_.order.insert(tree_.order.end(), nodes.begin(), nodes.end());
    }
    tree_.clusters.push_back({begin, own, placed(), std::move(children)});
  }

  /// Cuts the vertices, in their order, into the cheapest steps.
  void add_chain(std::span<const int> vertices) {
    const std::vector<int> kept = frontier_.along(vertices);
    const int count = static_cast<int>(vertices.size());
    std::vector<double> cost_from(count + 1, 0);
    std::vector<int> end_of(count);
    for (int first = count; first-- > 0;) {
      cost_from[first] = std::numeric_limits<double>::infinity();
      double eliminated = 0;
      for (int last = first; last < std::min(count, first + most_vertices_in_a_step); ++last) {
        eliminated += quotient_.weight[vertices[last]];
        const double step = front_cost(eliminated, kept[last], workload_);
        const double excess = step + cost_from[last + 1] - cost_from[first];
        if (excess > step / 3) break;  // longer steps only get worse
        if (excess >= 0) continue;
        cost_from[first] = step + cost_from[last + 1];
        end_of[first] = last + 1;
      }
    }
    const int begin = placed();
    for (int first = 0; first < count; first = end_of[first]) {
      add_cluster(begin, vertices.subspan(first, end_of[first] - first),
                  first > 0 ? std::vector{tree_.root()} : std::vector<int>{});
    }
  }

  /// Gives the vertices to the ranks [first, end).
  void add_stretches(std::vector<int> vertices, int first, int end, int ranks) {
    const int middle = (first + end) / 2;
    const auto room = [&](int from, int to) {
      return inner_stretch * (to - from) +
             (1 - inner_stretch) * ((from == 0 ? 1 : 0) + (to == ranks ? 1 : 0));
    };
    std::vector<int> before;
    std::vector<int> between;
    std::vector<int> after;
    if (middle > first) {
      double rest = 0;
      for (const int v : vertices) rest += load_[v];
      rest *= room(first, middle) / room(first, end);
      const int mark = ++cuts_;
      for (const int v : vertices) {
        rest -= load_[v];
        if (rest < 0) {
          (side_[v] == mark ? between : after).push_back(v);
          continue;
        }
        before.push_back(v);
        for (const int w : quotient_.graph.neighbours(v)) side_[w] = mark;
      }
    }
    if (before.empty() || after.empty()) {
      if (first > 0 && end == ranks) std::ranges::reverse(vertices);
      return add_chain(vertices);
    }
    const int begin = placed();
    add_stretches(std::move(before), first, middle, ranks);
    const int left = tree_.root();
    add_stretches(std::move(after), middle, end, ranks);
    add_cluster(begin, between, {left, tree_.root()});
  }

  Workload workload_;
  Quotient quotient_;
  Frontier frontier_;
  std::vector<int> order_;
  std::vector<double> load_;  // of each vertex
  std::vector<int> side_;     // the last cut that each vertex has a neighbour before
  int cuts_ = 0;
  ClusterTree tree_;
};

}  // namespace

ClusterTree chain_tree(const ChainProblem& problem, int ranks) {
  return ChainBuilder(problem).build(ranks);
}

bool is_narrow(const Graph& graph, const ClusterTree& dissected) {
  // On meshes, a chain is no longer the cheaper from about six times the degree on.
  constexpr std::int64_t degrees_across = 16;
  const Cluster& root = dissected.clusters.back();
  return std::int64_t{root.end - root.own} * graph.size() <=
         degrees_across * (std::ssize(graph.adjacent) + graph.size());
}

double cost_of(const ChainProblem& problem, const ClusterTree& tree) {
  const Graph& graph = problem.graph;
  std::vector<int> place(graph.size(), graph.size());
  for (int k = 0; k < problem.own; ++k) place[tree.order[k]] = k;
  struct Front {
    std::vector<int> boundary;
    double eliminated = 0;
    double kept = 0;
  };
  std::vector<Front> fronts(tree.clusters.size());
  std::vector<int> seen_in(graph.size(), -1);
  double total = 0;
  for (int c = 0; c <= tree.root(); ++c) {
    const Cluster& cluster = tree.clusters[c];
    Front& front = fronts[c];
    const auto include = [&](int node) {
      if (place[node] < cluster.end || std::exchange(seen_in[node], c) == c) return;
      front.boundary.push_back(node);
      front.kept += problem.widths.empty() ? 1 : problem.widths[node];
    };
    for (const int child : cluster.children)
      std::ranges::for_each(std::exchange(fronts[child].boundary, {}), include);
    for (int k = cluster.own; k < cluster.end; ++k)
      std::ranges::for_each(graph.neighbours(tree.order[k]), include);
    front.eliminated = tree.weight_between(cluster.own, cluster.end);
    const auto cost = [&](double s, double b) { return front_cost(s, b, problem.workload); };
    total += cost(front.eliminated, front.kept);
    // As the plan will, where one front for both is the cheaper.
    for (const int child : cluster.children) {
      const Front& below = fronts[child];
      const double saved = cost(front.eliminated, front.kept) + cost(below.eliminated, below.kept) -
                           cost(front.eliminated + below.eliminated, front.kept);
      if (saved <= 0) continue;
      total -= saved;
      front.eliminated += below.eliminated;
    }
  }
  return total;
}

}  // namespace findgf::analysis
