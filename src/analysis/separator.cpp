// Thin separators. The levels of a breadth-first search compete with METIS: on a mesh they are the
// diagonal cuts that METIS only approaches, and they cost far less on the many small pieces.

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "analysis/piece.hpp"

namespace findgf::analysis {
namespace {

// METIS is asked where the separator's cube is this many times the edges: it then can save more than it
// costs.
constexpr double metis_pays_from = 30;
// Under 1, so that a short separator counts for a little more than even halves.
constexpr double balance_exponent = 0.8;

class Contest {
 public:
  explicit Contest(const Piece& piece) : piece_(piece) {}

  void offer_levels(const Levels& levels) {
    if (levels.depth() < 3) return;
    level_weight_.assign(levels.depth(), 0);
    for (const int v : levels.order()) level_weight_[levels.level()[v]] += piece_.weight[v];
    int chosen = -1;
    std::int64_t before = level_weight_[0];
    for (int level = 1; level + 1 < levels.depth(); before += level_weight_[level++]) {
      if (improves(before, piece_.total_weight - before - level_weight_[level], level_weight_[level]))
        chosen = level;
    }
    if (chosen < 0) return;
    best_.emplace(piece_.graph.size());
    for (int v = 0; v < piece_.graph.size(); ++v) {
      const int level = levels.level()[v];
      (*best_)[v] = level > chosen ? right : left;
      if (level != chosen) continue;
      for (const int w : piece_.graph.neighbours(v)) {
        if (levels.level()[w] > chosen) (*best_)[v] = separator;
      }
    }
  }

  void offer(Sides sides) {
    std::array<std::int64_t, 3> weight{};
    for (int v = 0; v < piece_.graph.size(); ++v) weight[sides[v]] += piece_.weight[v];
    if (improves(weight[left], weight[right], weight[separator])) best_ = std::move(sides);
  }

  /// Whether the best so far is long, or so lopsided that the tree would grow deep.
  [[nodiscard]] bool leaves_room() const {
    return std::pow(separator_weight_, 3) >=
               metis_pays_from * static_cast<double>(piece_.graph.adjacent.size()) ||
           piece_.total_weight > 40 + 16 * lighter_weight_;
  }
  std::optional<Sides> winner() && { return std::move(best_); }

 private:
  bool improves(std::int64_t left_weight, std::int64_t right_weight, std::int64_t separator_weight) {
    if (left_weight == 0 || right_weight == 0) return false;
    double score =
        static_cast<double>(separator_weight) /
        std::pow(static_cast<double>(left_weight) * static_cast<double>(right_weight), balance_exponent);
    if (std::min(left_weight, right_weight) * 8 < piece_.total_weight) score *= 4;  // no peeling
    if (score >= score_) return false;
    score_ = score;
    separator_weight_ = separator_weight;
    lighter_weight_ = std::min(left_weight, right_weight);
    return true;
  }

  const Piece& piece_;
  std::vector<std::int64_t> level_weight_;
  std::optional<Sides> best_;
  double score_ = std::numeric_limits<double>::infinity();
  std::int64_t separator_weight_ = 0;
  std::int64_t lighter_weight_ = 0;
};

/// A dense block has to be eliminated whole at some time. Shorter separators only peel the piece off it, each
/// in a front as large as the block; so once what hangs on it is thin, the block goes into the separator.
std::optional<Sides> with_dense_block(const Piece& piece, Levels& levels) {
  constexpr double thin = 0.3;
  Sides sides(piece.graph.size(), left);
  const auto neighbours = piece.graph.neighbours(piece.dense.front());
  std::int64_t block = 0;
  for (const int v : piece.dense) {
    if (v != piece.dense.front() && std::find(neighbours.begin(), neighbours.end(), v) == neighbours.end())
      continue;
    sides[v] = separator;
    block += piece.weight[v];
  }
  if (2 * piece.total_weight > block * block || piece.total_weight == block) return std::nullopt;
  Piece rest = part_of(piece, sides, left);
  rest.dense.clear();
  const std::optional<Sides> inner = find_separator(rest, levels);
  if (!inner) return std::nullopt;
  std::array<std::int64_t, 3> weight{};
  for (int v = 0, u = 0; v < piece.graph.size(); ++v) {
    if (sides[v] == separator) continue;
    sides[v] = (*inner)[u++];
    weight[sides[v]] += piece.weight[v];
  }
  // An uneven split says little of how thin the larger side is.
  const double evenness =
      static_cast<double>(std::min(weight[left], weight[right])) / static_cast<double>(rest.total_weight);
  if (evenness < 0.2 && rest.total_weight > 4 * block) return std::nullopt;
  if (static_cast<double>(weight[separator]) > thin * static_cast<double>(block)) return std::nullopt;
  return sides;
}

}  // namespace

std::optional<Sides> find_separator(const Piece& piece, Levels& levels) {
  const Graph& graph = piece.graph;
  const std::size_t size = graph.size();
  if (graph.adjacent.size() == size * (size - 1)) return std::nullopt;
  levels.search(graph, 0);
  if (levels.order().size() < size) return split_components(piece);
  if (!piece.dense.empty()) {
    if (std::optional<Sides> sides = with_dense_block(piece, levels)) return sides;
    levels.search(graph, 0);
  }

  Contest contest(piece);
  contest.offer_levels(levels);
  for (int end = 0; end < 2; ++end) {
    levels.search(graph, levels.far_end(graph));
    contest.offer_levels(levels);
  }
  if (contest.leaves_room()) contest.offer(metis_separator(piece));
  return std::move(contest).winner();
}

}  // namespace findgf::analysis
