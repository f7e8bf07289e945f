// Edge cuts, for wide separators. On a rectangle the difference of the distances from two corners is a
// coordinate, so halving by it gives the paper's straight cuts without a mesh. METIS covers other graphs.

#include <algorithm>
#include <limits>
#include <numeric>

#include "analysis/subgraph.hpp"

namespace findgf::analysis {
namespace {

constexpr int metis_from_vertices = 64;
constexpr std::size_t corners_tried = 4;

/// The weight at the ends of the cut edges over the product of the halves' weights.
double score_of(const Subgraph& subgraph, const Sides& sides) {
  double boundary = 0;
  double left_weight = 0;
  for (int v = 0; v < subgraph.graph.size(); ++v) {
    const auto neighbours = subgraph.graph.neighbours(v);
    const auto cut =
        std::count_if(neighbours.begin(), neighbours.end(), [&](int w) { return sides[w] != sides[v]; });
    // A node with two cut edges counts twice, so that a straight cut of a mesh beats a diagonal one.
    boundary += static_cast<double>(std::min<std::ptrdiff_t>(cut, 2) * subgraph.weight[v]);
    if (sides[v] == left) left_weight += subgraph.weight[v];
  }
  const double product = left_weight * (static_cast<double>(subgraph.total_weight) - left_weight);
  return product > 0 ? boundary / product : std::numeric_limits<double>::infinity();
}

/// Splits between two values of `key`, as near the middle as that allows.
Sides halve_by(const Subgraph& subgraph, const std::vector<int>& key) {
  const auto [lowest, highest] = std::minmax_element(key.begin(), key.end());
  std::vector<std::int64_t> weight_to(*highest - *lowest + 1);
  for (int v = 0; v < subgraph.graph.size(); ++v) weight_to[key[v] - *lowest] += subgraph.weight[v];
  std::partial_sum(weight_to.begin(), weight_to.end(), weight_to.begin());
  const auto middle =
      std::min_element(weight_to.begin(), weight_to.end() - 1, [&](std::int64_t a, std::int64_t b) {
        return std::abs(2 * a - subgraph.total_weight) < std::abs(2 * b - subgraph.total_weight);
      });
  const auto last_left = *lowest + (middle - weight_to.begin());
  Sides sides(key.size());
  std::transform(key.begin(), key.end(), sides.begin(), [&](int k) { return k <= last_left ? left : right; });
  return sides;
}

}  // namespace

Sides find_cut(const Subgraph& subgraph, Levels& levels) {
  const Graph& graph = subgraph.graph;
  std::vector<int> corners(graph.size());
  std::iota(corners.begin(), corners.end(), 0);
  const auto tried = static_cast<std::ptrdiff_t>(std::min(corners_tried, corners.size()));
  std::partial_sort(corners.begin(), corners.begin() + tried, corners.end(), [&](int v, int w) {
    return std::pair(graph.degree(v), v) < std::pair(graph.degree(w), w);
  });
  levels.search(graph, corners[0]);
  if (levels.order().size() < corners.size()) return split_components(subgraph);

  Sides best;
  double best_score = std::numeric_limits<double>::infinity();
  const auto offer = [&](Sides sides, double handicap) {
    const double score = handicap * score_of(subgraph, sides);
    if (score >= best_score) return;
    best_score = score;
    best = std::move(sides);
  };
  const std::vector<int> from_first = levels.level();
  std::vector<int> key(graph.size());
  for (int k = 1; k < tried; ++k) {
    levels.search(graph, corners[k]);
    std::transform(from_first.begin(), from_first.end(), levels.level().begin(), key.begin(), std::minus<>());
    offer(halve_by(subgraph, key), 1);
  }
  // A ragged cut lengthens every boundary below it, so it has to win by a margin.
  if (graph.size() >= metis_from_vertices) offer(metis_cut(subgraph), 1.1);
  return best;
}

}  // namespace findgf::analysis
