// Thin separators. The levels of a breadth-first search compete with METIS: on a mesh they are the
// diagonal cuts that METIS only approaches, and they cost far less on the many small pieces.

#include <array>
#include <cmath>
#include <cstdlib>
#include <limits>

#include "analysis/piece.hpp"

namespace findgf::analysis {
namespace {

double knob(const char* name, double fallback) { const char* t = std::getenv(name); return t ? std::atof(t) : fallback; }

// Below this, a better separator cannot save what METIS costs.
const double metis_ratio = knob("K_METIS", 100);
// How many of the latest cuts are tried as the start of a search, which gives cuts parallel to them.
const unsigned parallel_cuts = knob("K_PAR", 4);
const double gamma = knob("K_GAMMA", 1);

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
      if (improves(before, piece_.total_weight - before - level_weight_[level], level_weight_[level])) chosen = level;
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
    return std::pow(separator_weight_, 3) >= metis_ratio * piece_.graph.adjacent.size() ||
           piece_.total_weight > 40 + 16 * lighter_weight_;
  }
  std::optional<Sides> winner() && { return std::move(best_); }

 private:
  bool improves(std::int64_t left_weight, std::int64_t right_weight, std::int64_t separator_weight) {
    if (left_weight == 0 || right_weight == 0) return false;
    double score = static_cast<double>(separator_weight) /
                         (gamma == 1 ? static_cast<double>(left_weight) * static_cast<double>(right_weight) : std::pow(static_cast<double>(left_weight) * static_cast<double>(right_weight), gamma));
    if (std::min(left_weight, right_weight) * 8 < piece_.total_weight) score *= 4;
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

}  // namespace

std::optional<Sides> find_separator(const Piece& piece, Levels& levels) {
  const Graph& graph = piece.graph;
  const std::size_t size = graph.size();
  if (graph.adjacent.size() == size * (size - 1)) return std::nullopt;
  levels.search(graph, 0);
  if (levels.order().size() < size) return split_components(piece);

  Contest contest(piece);
  contest.offer_levels(levels);
  for (int end = 0; end < 2; ++end) {
    levels.search(graph, levels.far_end(graph));
    contest.offer_levels(levels);
  }
  std::vector<int> sources;
  for (unsigned cut = 0; cut < parallel_cuts; ++cut) {
    sources.clear();
    for (int v = 0; v < graph.size(); ++v) {
      if ((piece.touching[v] & (1U << cut)) != 0) sources.push_back(v);
    }
    if (sources.empty()) continue;
    levels.search(graph, sources);
    contest.offer_levels(levels);
  }
  if (contest.leaves_room()) contest.offer(metis_separator(piece));
  return std::move(contest).winner();
}

}  // namespace findgf::analysis
