#pragma once

#include <findgf/solver.hpp>
#include <span>
#include <vector>

namespace findgf::analysis {

/// An undirected graph without loops or repeated edges.
struct Graph {
  std::vector<int> offsets{0};
  std::vector<int> adjacent;

  [[nodiscard]] int size() const { return static_cast<int>(offsets.size()) - 1; }
  [[nodiscard]] int degree(int v) const { return offsets[v + 1] - offsets[v]; }
  [[nodiscard]] std::span<const int> neighbours(int v) const {
    return {adjacent.data() + offsets[v], static_cast<std::size_t>(degree(v))};
  }
};

/// Throws if a pattern's triangle has more entries than pairs and slots can number.
inline void require_few_enough_pairs(std::int64_t pairs) {
  if (pairs < 1 << 30) return;
  throw Error(Failure::input,
              "the pattern has 2^30 or more entries in one triangle, which is findgf's limit");
}

/// From which degree on a node counts as part of a dense block.
inline int dense_degree(int median_degree) {
  return 8 * (median_degree + 1);
}

/// The union of some patterns, made symmetric, with sorted neighbours.
Graph graph_of(int size, int base, std::span<const Coordinates> patterns);

/// A graph in which nodes with the same neighbours, such as the orbitals of an atom, are one vertex, and so
/// is a patch of a dense contact block.
struct Quotient {
  Graph graph;
  Graph members;               ///< the nodes of each vertex, as its neighbours
  std::vector<bool> is_dense;  ///< of each vertex: it is a patch of a dense block
  std::vector<int> weight;     ///< of each vertex: its rows
};
/// `widths` are the nodes' rows, or empty if each has one. The first `own` nodes stay apart from the rest.
Quotient merge_alike(const Graph& graph, std::span<const int> widths, int own);

/// A breadth-first search, kept as an object so that its arrays are reused.
class Levels {
 public:
  void search(const Graph& graph, std::span<const int> sources);
  void search(const Graph& graph, int source) { search(graph, {&source, 1}); }

  /// Each vertex's distance from the sources, or −1.
  [[nodiscard]] const std::vector<int>& level() const { return level_; }
  /// The vertices reached, nearest first.
  [[nodiscard]] std::span<const int> order() const { return {queue_.data(), reached_}; }
  [[nodiscard]] int depth() const { return level_[order().back()] + 1; }
  /// A vertex of least degree in the last level: a corner, on a mesh.
  [[nodiscard]] int far_end(const Graph& graph) const;

 private:
  std::vector<int> level_;
  std::vector<int> queue_;
  std::size_t reached_ = 0;
};

/// Numbers the connected components from 0, and returns how many there are.
int label_components(const Graph& graph, std::vector<int>& component);

}  // namespace findgf::analysis
