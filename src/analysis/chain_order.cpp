#include "analysis/chain_order.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <queue>
#include <utility>

namespace findgf::analysis {
namespace {

/// Each vertex's distance from where its connected component should end: at the vertices that are not `own`,
/// or else at the last layer as seen from a far corner.
std::vector<int> distances_from_end(const Graph& graph, int own) {
  std::vector<int> component;
  std::vector<int> corners(label_components(graph, component));
  for (int v = 0; v < graph.size(); ++v) corners[component[v]] = v;
  Levels levels;
  for (int pass = 0; pass < 2; ++pass) {
    levels.search(graph, corners);
    for (const int v : levels.order()) corners[component[v]] = v;
  }
  std::vector<bool> is_bounded(corners.size());
  for (int v = own; v < graph.size(); ++v) is_bounded[component[v]] = true;
  std::vector<int> ends;
  for (int v = 0; v < graph.size(); ++v) {
    const int c = component[v];
    if (is_bounded[c] ? v >= own : levels.level()[v] == levels.level()[corners[c]]) ends.push_back(v);
  }
  levels.search(graph, ends);
  return levels.level();
}

/// After King and Sloan: the next vertex is that of the frontier which adds least to it, while a level
/// farther from the end counts as `level_weight` less.
std::vector<int> greedy_order(const Quotient& quotient, int own, std::span<const int> distance,
                              double level_weight) {
  const Graph& graph = quotient.graph;
  enum class State : std::uint8_t { ahead, in_frontier, eliminated };
  std::vector<State> state(graph.size(), State::ahead);
  std::vector<double> merit(graph.size());
  for (int v = 0; v < graph.size(); ++v) {
    merit[v] = level_weight * distance[v];
    for (const int w : graph.neighbours(v)) merit[v] -= quotient.weight[w];
  }
  std::priority_queue<std::pair<double, int>> queue;
  const auto reach = [&](int v) {
    if (state[v] != State::ahead) return;
    state[v] = State::in_frontier;
    if (v < own) queue.emplace(merit[v], v);
    for (const int w : graph.neighbours(v)) {
      merit[w] += quotient.weight[v];
      if (w < own && state[w] == State::in_frontier) queue.emplace(merit[w], w);
    }
  };
  std::vector<int> starts(own);
  std::iota(starts.begin(), starts.end(), 0);
  std::ranges::sort(starts, {}, [&](int v) { return std::tuple(-distance[v], -merit[v], v); });
  std::vector<int> order;
  for (const int start : starts) {
    for (reach(start); !queue.empty();) {
      const int v = queue.top().second;
      queue.pop();
      if (std::exchange(state[v], State::eliminated) == State::eliminated) continue;
      order.push_back(v);
      std::ranges::for_each(graph.neighbours(v), reach);
    }
  }
  return order;
}

}  // namespace

std::vector<int> Frontier::along(std::span<const int> vertices) {
  std::vector<int> weights;
  weights.reserve(vertices.size());
  ++calls_;
  int weight = 0;
  const auto reach = [&](int v) {
    if (std::exchange(reached_[v], calls_) != calls_) weight += quotient_.weight[v];
  };
  for (const int v : vertices) {
    reach(v);
    std::ranges::for_each(quotient_.graph.neighbours(v), reach);
    weights.push_back(weight -= quotient_.weight[v]);
  }
  return weights;
}

std::vector<int> narrowest_order(const Quotient& quotient, int own) {
  Frontier frontier(quotient);
  std::vector<int> best;
  double least = std::numeric_limits<double>::infinity();
  const auto offer = [&](const std::vector<int>& order) {
    const std::vector<int> kept = frontier.along(order);
    double work = 0;
    for (int k = 0; k < own; ++k) {
      const double s = quotient.weight[order[k]];
      work += s * (s * s / 3 + kept[k] * (s + kept[k]));
    }
    // A tie stays with the host's order, in which its ranks hold their blocks too.
    if (work >= 0.999 * least) return;
    least = work;
    best = order;
  };
  std::vector<int> given(own);
  std::iota(given.begin(), given.end(), 0);
  offer(given);
  std::ranges::reverse(given);
  offer(given);

  const Graph& graph = quotient.graph;
  const std::vector<int> distance = distances_from_end(graph, own);
  const double mean_weight = std::reduce(quotient.weight.begin(), quotient.weight.end(), 0.0) / graph.size();
  const double mean_degree = static_cast<double>(graph.adjacent.size()) / graph.size();
  for (const double share_of_the_neighbours : {0.1, 1.0})
    offer(greedy_order(quotient, own, distance, share_of_the_neighbours * mean_degree * mean_weight));
  return best;
}

}  // namespace findgf::analysis
