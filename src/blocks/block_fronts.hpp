#pragma once

// From the caller's blocks into fronts.

#include "blocks/tiles.hpp"
#include "engine/front_values.hpp"

namespace findgf::blocks {

using analysis::Step;
using dense::Form;
using engine::StepFactor;
using parallel::View;

/// Calls visit(tile, row, col) for the tiles of some entries that lie in a front's lower triangle. Their
/// places are before any exchange of pivots.
template <class Visit>
void each_tile(const BlockPlan& plan, std::span<const analysis::Entry> entries, const StepFactor& factor,
               Visit visit) {
  const int delayed = factor.is_reordered() ? factor.reordering->incoming : 0;
  for (const auto& [pair, high, low] : entries) {
    each_tile(plan, 2 * pair + (high < low ? 1 : 0), [&, high = high, low = low](const Tile& tile) {
      visit(tile, delayed + std::max(high, low) + tile.row, delayed + std::min(high, low) + tile.col);
    });
  }
}

/// Whether a front's tiles are not in one piece, and so go entry by entry.
inline bool is_scattered(const StepFactor& factor, const View& front) {
  return front.is_shared() || (factor.is_reordered() && !factor.reordering->position.empty());
}

inline int place_of(const StepFactor& factor, int place) {
  return factor.is_reordered() ? factor.reordering->moved(place) : place;
}

class BlocksOfA final : public engine::EntriesOfA {
 public:
  /// `is_real` is by pair.
  BlocksOfA(const Bench& bench, const TiledMatrix& a, std::span<const char> is_real)
      : bench_(bench), a_(a), is_real_(is_real) {}

  [[nodiscard]] bool are_real(const Step& step) const override;
  void add(const Step& step, const StepFactor& factor, const View& front, Form form) const override;

 private:
  const Bench& bench_;
  const TiledMatrix& a_;
  std::span<const char> is_real_;
};

class BlocksOfSigma final : public engine::EntriesOfSigma {
 public:
  BlocksOfSigma(const Bench& bench, const TiledMatrix& sigma, Complex phase, bool is_only_part)
      : bench_(bench), sigma_(sigma), phase_(phase), is_only_part_(is_only_part) {}

  [[nodiscard]] Own own(const Step& step) const override;
  void add(const Step& step, const StepFactor& factor, const View& front) const override;

 private:
  const Bench& bench_;
  const TiledMatrix& sigma_;
  Complex phase_;
  bool is_only_part_;
};

}  // namespace findgf::blocks
