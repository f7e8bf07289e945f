#include "analysis/graph.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace findgf::analysis {
namespace {

template <class Visit>
void each_edge(int base, std::span<const Coordinates> patterns, Visit visit) {
  for (const Coordinates& pattern : patterns) {
    for (std::size_t k = 0; k < pattern.rows.size(); ++k) {
      const auto [low, high] = std::minmax(pattern.rows[k], pattern.cols[k]);
      if (low != high) visit(low - base, high - base);
    }
  }
}

/// Each node's higher neighbours, once each, in any order.
Graph upper_half(int size, int base, std::span<const Coordinates> patterns) {
  std::vector<std::size_t> end(size + std::size_t{1}, 0);
  each_edge(base, patterns, [&](int low, int) { ++end[low + 1]; });
  std::partial_sum(end.begin(), end.end(), end.begin());
  Graph upper;
  upper.adjacent.resize(end.back());
  each_edge(base, patterns, [&](int low, int high) { upper.adjacent[end[low]++] = high; });

  std::vector<int> seen_from(size, -1);
  std::size_t kept = 0;
  std::size_t k = 0;
  for (int v = 0; v < size; ++v) {
    for (; k < end[v]; ++k) {
      const int w = upper.adjacent[k];
      if (std::exchange(seen_from[w], v) != v) upper.adjacent[kept++] = w;
    }
    require_few_enough_pairs(static_cast<std::int64_t>(kept) + size);
    upper.offsets.push_back(static_cast<int>(kept));
  }
  upper.adjacent.resize(kept);
  return upper;
}

std::uint64_t scrambled(int v) {
  std::uint64_t x = (v + std::uint64_t{1}) * 0x9e3779b97f4a7c15U;
  x = (x ^ (x >> 31U)) * 0xbf58476d1ce4e5b9U;
  return x ^ (x >> 29U);
}

/// For adjacent v and w.
bool are_indistinguishable(const Graph& graph, int v, int w) {
  const auto of_v = graph.neighbours(v);
  const auto of_w = graph.neighbours(w);
  if (of_v.size() != of_w.size()) return false;
  for (std::size_t i = 0, j = 0; i < of_v.size() && j < of_w.size();) {
    if (of_v[i] == w) {
      ++i;
    } else if (of_w[j] == v) {
      ++j;
    } else if (of_v[i++] != of_w[j++]) {
      return false;
    }
  }
  return true;
}

/// Gathers the nodes of a dense block in a sparse graph into some dozens of patches, since the block's edges
/// would take most of the search for separators. Returns each node's patch by its first node, or −1.
std::vector<int> contact_leaders(const Graph& graph) {
  constexpr int patches = 32;
  constexpr std::size_t searched_per_member = 30;
  std::vector<int> degrees(graph.size());
  for (int v = 0; v < graph.size(); ++v) degrees[v] = graph.degree(v);
  std::nth_element(degrees.begin(), degrees.begin() + graph.size() / 2, degrees.end());
  const int dense_from = dense_degree(degrees[graph.size() / 2]);
  const auto is_dense = [&](int v) { return graph.degree(v) >= dense_from; };
  std::vector<int> leader(graph.size(), -1);
  std::vector<int> seen_from(graph.size(), -1);
  std::vector<int> queue;
  for (int v = 0; v < graph.size(); ++v) {
    if (!is_dense(v) || leader[v] >= 0) continue;
    // What is near is told by the edges that are not the block's.
    const std::size_t wished = graph.degree(v) / patches;
    queue.assign(1, seen_from[v] = v);
    for (std::size_t head = 0, found = 0;
         head < std::min(queue.size(), searched_per_member * wished) && found < wished; ++head) {
      const int u = queue[head];
      if (is_dense(u) && leader[u] < 0) {
        leader[u] = v;
        ++found;
      }
      for (const int w : graph.neighbours(u)) {
        if (!(is_dense(u) && is_dense(w)) && std::exchange(seen_from[w], v) != v) queue.push_back(w);
      }
    }
  }
  return leader;
}

}  // namespace

Graph graph_of(int size, int base, std::span<const Coordinates> patterns) {
  const Graph upper = upper_half(size, base, patterns);
  Graph graph;
  graph.offsets.assign(size + std::size_t{1}, 0);
  for (int v = 0; v < size; ++v) {
    graph.offsets[v + 1] += upper.degree(v);
    for (const int w : upper.neighbours(v)) ++graph.offsets[w + 1];
  }
  std::partial_sum(graph.offsets.begin(), graph.offsets.end(), graph.offsets.begin());
  graph.adjacent.resize(graph.offsets.back());
  // Two transpositions sort both halves.
  std::vector<int> next(graph.offsets.begin(), graph.offsets.end() - 1);
  for (int v = 0; v < size; ++v) {
    for (const int w : upper.neighbours(v)) graph.adjacent[next[w]++] = v;
  }
  for (int w = 0; w < size; ++w) {
    for (int k = graph.offsets[w]; k < graph.offsets[w + 1] - upper.degree(w); ++k) {
      graph.adjacent[next[graph.adjacent[k]]++] = w;
    }
  }
  return graph;
}

Quotient merge_alike(const Graph& graph, std::span<const int> widths, int own) {
  const int size = graph.size();
  std::vector<std::uint64_t> hash(size);
  for (int v = 0; v < size; ++v) {
    hash[v] = scrambled(v);
    for (const int w : graph.neighbours(v)) hash[v] += scrambled(w);
  }
  Quotient quotient;
  Graph& members = quotient.members;
  std::vector<int> vertex_of(size, -1);
  const std::vector<int> leader = contact_leaders(graph);
  for (int v = 0; v < size; ++v) {
    if (vertex_of[v] >= 0) continue;
    vertex_of[v] = members.size();
    members.adjacent.push_back(v);
    quotient.is_dense.push_back(leader[v] >= 0);
    for (const int w : graph.neighbours(v)) {
      if (vertex_of[w] >= 0 || (v < own) != (w < own) ||
          (leader[w] != v && (hash[w] != hash[v] || !are_indistinguishable(graph, v, w))))
        continue;
      vertex_of[w] = vertex_of[v];
      members.adjacent.push_back(w);
    }
    members.offsets.push_back(static_cast<int>(members.adjacent.size()));
  }
  std::vector<int> seen_from(members.size(), -1);
  quotient.graph.adjacent.reserve(graph.adjacent.size());
  for (int vertex = 0; vertex < members.size(); ++vertex) {
    seen_from[vertex] = vertex;
    int& weight = quotient.weight.emplace_back();
    for (const int v : members.neighbours(vertex)) {
      weight += widths.empty() ? 1 : widths[v];
      for (const int w : graph.neighbours(v)) {
        if (std::exchange(seen_from[vertex_of[w]], vertex) != vertex)
          quotient.graph.adjacent.push_back(vertex_of[w]);
      }
    }
    quotient.graph.offsets.push_back(static_cast<int>(quotient.graph.adjacent.size()));
  }
  return quotient;
}

void Levels::search(const Graph& graph, std::span<const int> sources) {
  level_.assign(graph.size(), -1);
  queue_.resize(graph.size());
  std::size_t end = 0;
  for (const int source : sources) {
    level_[source] = 0;
    queue_[end++] = source;
  }
  for (std::size_t head = 0; head < end && end < queue_.size(); ++head) {
    const int next_level = level_[queue_[head]] + 1;
    for (const int w : graph.neighbours(queue_[head])) {
      if (level_[w] >= 0) continue;
      level_[w] = next_level;
      queue_[end++] = w;
    }
  }
  reached_ = end;
}

int Levels::far_end(const Graph& graph) const {
  int best = order().back();
  for (std::size_t k = reached_; k-- > 0 && level_[queue_[k]] == level_[best];) {
    if (graph.degree(queue_[k]) < graph.degree(best)) best = queue_[k];
  }
  return best;
}

int label_components(const Graph& graph, std::vector<int>& component) {
  component.assign(graph.size(), -1);
  std::vector<int> pending;
  int count = 0;
  for (int seed = 0; seed < graph.size(); ++seed) {
    if (component[seed] >= 0) continue;
    component[seed] = count;
    pending.push_back(seed);
    while (!pending.empty()) {
      const int v = pending.back();
      pending.pop_back();
      for (const int w : graph.neighbours(v)) {
        if (component[w] >= 0) continue;
        component[w] = count;
        pending.push_back(w);
      }
    }
    ++count;
  }
  return count;
}

}  // namespace findgf::analysis
