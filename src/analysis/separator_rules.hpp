#pragma once

// How thin separators are judged, whether one rank looks for them or many.

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "analysis/subgraph.hpp"

namespace findgf::analysis {

/// The number of nodes on each Side.
using SideWeights = std::array<std::int64_t, 3>;

/// The best of the cuts that have been offered.
class BestCut {
 public:
  explicit BestCut(std::int64_t total_weight) : total_weight_(total_weight) {}

  /// Takes the cut if it is better.
  bool improves(const SideWeights& weights) {
    const std::int64_t lighter = std::min(weights[left], weights[right]);
    if (lighter == 0) return false;
    // The separator over the sides' product to the power 0.8, so that a short one counts for a little more
    // than even halves. The score is the fifth power of that.
    auto cut = static_cast<double>(weights[separator]);
    if (lighter * 8 < total_weight_) cut *= 4;  // or the tree would be a chain of thin slices
    const double ratio = cut / (static_cast<double>(weights[left]) * static_cast<double>(weights[right]));
    const double score = cut * (ratio * ratio) * (ratio * ratio);
    if (score >= score_) return false;
    score_ = score;
    separator_weight_ = weights[separator];
    lighter_weight_ = lighter;
    return true;
  }

  /// Whether it is so long that METIS can save more than it costs, or so lopsided that the tree would grow
  /// deep.
  [[nodiscard]] bool leaves_room(std::int64_t edges, bool is_lattice = false) const {
    const double metis_pays_from = is_lattice ? 200 : 30;
    const auto cut = static_cast<double>(separator_weight_);
    return cut * cut * cut >= metis_pays_from * static_cast<double>(edges) ||
           total_weight_ > 40 + 16 * lighter_weight_;
  }

 private:
  std::int64_t total_weight_;
  double score_ = std::numeric_limits<double>::infinity();
  std::int64_t separator_weight_ = 0;
  std::int64_t lighter_weight_ = 0;
};

// A dense block has to be eliminated whole at some time. Shorter separators only peel the subgraph off it,
// each in a front as large as the block; so once what hangs on it is thin, the block goes into the separator.

inline bool may_hang_on_block(std::int64_t total_weight, std::int64_t block) {
  return 2 * total_weight <= block * block && total_weight > block;
}

/// `rest` is a cut of the subgraph without the block.
inline bool is_thin_beside_block(const SideWeights& rest, std::int64_t block) {
  constexpr double thin = 0.3;
  const std::int64_t total = rest[left] + rest[right] + rest[separator];
  // An uneven split says little of how thin the larger side is.
  if (5 * std::min(rest[left], rest[right]) < total && total > 4 * block) return false;
  return static_cast<double>(rest[separator]) <= thin * static_cast<double>(block);
}

}  // namespace findgf::analysis
