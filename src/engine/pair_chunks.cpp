#include "engine/pair_chunks.hpp"

#include "threads/loops.hpp"

namespace findgf::engine {

PairChunks::PairChunks(const analysis::RankPlan& plan)
    : nodes_(plan.nodes.size()), places_(plan.owned_pairs) {
  struct Use {
    int chunk = -1;
    int place = 0;
  };
  std::vector<Use> last(nodes_);
  // From the end, since most of a node's pairs come after those that reach it from below.
  for (std::size_t pair = places_.size(); pair-- > 0;) {
    const auto chunk = static_cast<int>(pair / threads::chunk_items);
    for (int* node : {&places_[pair].high, &places_[pair].low}) {
      Use& use = last[*node];
      if (use.chunk >= 0 && use.chunk != chunk) nodes_beyond_.push_back(*node);
      if (use.chunk != chunk) use = {chunk, use.chunk < 0 ? *node : static_cast<int>(size()) - 1};
      *node = use.place;
    }
  }
}

void PairChunks::fold(std::span<Complex> by_place, parallel::ScatterPlan::Combine combine) const {
  for (std::size_t k = 0; k < nodes_beyond_.size(); ++k)
    parallel::ScatterPlan::combine_into(by_place[nodes_beyond_[k]], by_place[nodes_ + k], combine);
}

}  // namespace findgf::engine
