#pragma once

#include "analysis/rank_plan.hpp"
#include "parallel/scatter_plan.hpp"

namespace findgf::engine {

/// Lets threads go through the chunks of a rank's owned pairs at once, and add to numbers on their nodes. A
/// node's own place is for one chunk. Each of the others that touch it has a further place, after all the
/// nodes'.
class PairChunks {
 public:
  using Places = analysis::RankPlan::PairNodes;

  PairChunks() = default;
  explicit PairChunks(const analysis::RankPlan& plan);

  /// Of each pair's two nodes, for the chunks of threads::tallied().
  [[nodiscard]] std::span<const Places> places() const { return places_; }
  [[nodiscard]] std::size_t size() const { return nodes_ + nodes_beyond_.size(); }
  /// Brings the further places to their nodes.
  void fold(std::span<Complex> by_place, parallel::ScatterPlan::Combine combine) const;

 private:
  std::size_t nodes_ = 0;
  std::vector<Places> places_;
  std::vector<int> nodes_beyond_;  // of the further places
};

}  // namespace findgf::engine
