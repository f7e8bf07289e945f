// Thin separators. The levels of a breadth-first search compete with METIS: on a mesh they are the
// diagonal cuts that METIS only approaches, and they cost far less on the many small subgraphs.

#include "analysis/separator_rules.hpp"

namespace findgf::analysis {
namespace {

class Contest {
 public:
  explicit Contest(const Subgraph& subgraph) : subgraph_(subgraph), cut_(subgraph.total_weight) {}

  void offer_levels(const Levels& levels) {
    if (levels.depth() < 3) return;
    level_weight_.assign(levels.depth(), 0);
    for (const int v : levels.order()) level_weight_[levels.level()[v]] += subgraph_.weight[v];
    int chosen = -1;
    std::int64_t before = level_weight_[0];
    for (int level = 1; level + 1 < levels.depth(); before += level_weight_[level++]) {
      if (cut_.improves(
              {before, subgraph_.total_weight - before - level_weight_[level], level_weight_[level]}))
        chosen = level;
    }
    if (chosen < 0) return;
    best_.emplace(subgraph_.graph.size());
    for (int v = 0; v < subgraph_.graph.size(); ++v) {
      const int level = levels.level()[v];
      (*best_)[v] = level > chosen ? right : left;
      if (level != chosen) continue;
      for (const int w : subgraph_.graph.neighbours(v)) {
        if (levels.level()[w] > chosen) (*best_)[v] = separator;
      }
    }
  }

  /// The levels from two ends, after those that `levels` holds.
  void offer_all_levels(Levels& levels) {
    offer_levels(levels);
    for (int end = 0; end < 2; ++end) {
      levels.search(subgraph_.graph, levels.far_end(subgraph_.graph));
      offer_levels(levels);
    }
  }

  /// Returns whether it is the best.
  bool offer(Sides sides) {
    SideWeights weight{};
    for (int v = 0; v < subgraph_.graph.size(); ++v) weight[sides[v]] += subgraph_.weight[v];
    if (!cut_.improves(weight)) return false;
    best_ = std::move(sides);
    return true;
  }

  [[nodiscard]] bool leaves_room() const {
    return cut_.leaves_room(std::ssize(subgraph_.graph.adjacent), subgraph_.is_lattice);
  }
  std::optional<Sides> winner() && { return std::move(best_); }

 private:
  const Subgraph& subgraph_;
  BestCut cut_;
  std::vector<std::int64_t> level_weight_;
  std::optional<Sides> best_;
};

std::optional<Sides> with_dense_block(const Subgraph& subgraph, Levels& levels) {
  Sides sides(subgraph.graph.size(), left);
  const auto neighbours = subgraph.graph.neighbours(subgraph.dense.front());
  std::int64_t block = 0;
  for (const int v : subgraph.dense) {
    if (v != subgraph.dense.front() && std::find(neighbours.begin(), neighbours.end(), v) == neighbours.end())
      continue;
    sides[v] = separator;
    block += subgraph.weight[v];
  }
  if (!may_hang_on_block(subgraph.total_weight, block)) return std::nullopt;
  Subgraph rest = part_of(subgraph, sides, left);
  rest.dense.clear();
  const std::optional<Sides> inner = find_separator(rest, levels);
  if (!inner) return std::nullopt;
  SideWeights weight{};
  for (int v = 0, u = 0; v < subgraph.graph.size(); ++v) {
    if (sides[v] == separator) continue;
    sides[v] = (*inner)[u++];
    weight[sides[v]] += subgraph.weight[v];
  }
  if (!is_thin_beside_block(weight, block)) return std::nullopt;
  return sides;
}

}  // namespace

bool is_lattice(const Subgraph& subgraph) {
  const Graph& graph = subgraph.graph;
  if (graph.size() < least_lattice) return false;
  Levels levels;
  levels.search(graph, 0);
  if (std::ssize(levels.order()) < least_lattice) return false;
  levels.search(graph, levels.order()[levels.order().size() / 2]);
  // Whole levels, since a part of the last would give METIS an edge to use.
  const int radius = levels.level()[levels.order()[lattice_sample]];
  Sides sides(graph.size());
  for (int v = 0; v < graph.size(); ++v)
    sides[v] = levels.level()[v] >= 0 && levels.level()[v] <= radius ? left : right;
  return is_sample_of_lattice(part_of(subgraph, sides, left));
}

bool is_sample_of_lattice(const Subgraph& sample) {
  if (sample.graph.size() > 2 * lattice_sample) return false;
  Levels levels;
  Contest contest(sample);
  levels.search(sample.graph, 0);
  contest.offer_all_levels(levels);
  return !contest.offer(metis_separator(sample));
}

std::optional<Sides> find_separator(const Subgraph& subgraph, Levels& levels) {
  const Graph& graph = subgraph.graph;
  const std::size_t size = graph.size();
  if (graph.adjacent.size() == size * (size - 1)) return std::nullopt;
  levels.search(graph, 0);
  if (levels.order().size() < size) return split_components(subgraph);
  if (!subgraph.dense.empty()) {
    if (std::optional<Sides> sides = with_dense_block(subgraph, levels)) return sides;
    levels.search(graph, 0);
  }

  Contest contest(subgraph);
  contest.offer_all_levels(levels);
  if (contest.leaves_room()) contest.offer(metis_separator(subgraph));
  return std::move(contest).winner();
}

}  // namespace findgf::analysis
