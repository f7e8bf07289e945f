#pragma once

#include "engine/equilibration.hpp"
#include "engine/symbolic.hpp"
#include "threads/loops.hpp"

namespace findgf::engine {

/// The largest entry in each node's row and column, among a rank's owned pairs. It uses the nodes' scratch.
class Peaks {
 public:
  explicit Peaks(Symbolic& symbolic)
      : symbolic_(symbolic), pairs_(symbolic.analysis.chunks.places()), peaks_(symbolic.place_scratch) {
    symbolic.clear_scratch();
  }

  /// Each chunk of pairs may have a thread of its own.
  void raise(const PairValues& a, std::size_t pair) {
    const auto [high, low] = pairs_[pair];
    const double below = size_of(a[pair].below);
    const double above = high == low ? below : size_of(a[pair].above);
    peaks_[high] = {std::max(of_row(high), below), std::max(of_col(high), above)};
    peaks_[low] = {std::max(of_row(low), above), std::max(of_col(low), below)};
  }
  /// Starts anew, and takes in all pairs.
  void find(const PairValues& a) {
    symbolic_.clear_scratch();
    threads::each_stretch(
        pairs_.size(), threads::chunk_items,
        [&](std::size_t first, std::size_t end) {
          for (std::size_t pair = first; pair < end; ++pair) raise(a, pair);
        },
        threads::chunk_items);
  }
  /// Takes in the other chunks' and ranks' pairs too. Collective.
  void combine() { symbolic_.combine_scratch(parallel::ScatterPlan::Combine::larger_parts); }

  [[nodiscard]] double of_row(std::size_t node) const { return peaks_[node].real(); }
  [[nodiscard]] double of_col(std::size_t node) const { return peaks_[node].imag(); }

 private:
  Symbolic& symbolic_;
  std::span<const PairChunks::Places> pairs_;
  std::span<Complex> peaks_;
};

/// The engine works on Â = R A C, where R and C are powers of two that bring each row's and column's largest
/// entry near 1. Then Gr = C Ĝ R, and G< = C K̂ C for Σ̂ = R Σ R.
class Scaling {
 public:
  explicit Scaling(Symbolic& symbolic) : symbolic_(symbolic) {}

  /// Turns A into Â, given its peaks. Collective.
  void equilibrate(PairValues& a, Peaks& peaks, bool is_symmetric);

  [[nodiscard]] bool is_active() const { return is_active_; }
  /// Whether R = C, so that Â† is the scaled A†.
  [[nodiscard]] bool is_symmetric() const { return !is_active_ || is_symmetric_; }

  void scale_sigma(PairValues& sigma) const { rescale(sigma, scales_.rows, scales_.rows); }
  void unscale_retarded(PairValues& g) const;
  void unscale_lesser(PairValues& k, double unit) const;

  /// Of the node with this diagonal pair, which may be a ghost.
  [[nodiscard]] double row_scale(int pair) const { return scale_of(pair, scales_.rows, ghost_row_scale_); }
  [[nodiscard]] double col_scale(int pair) const { return scale_of(pair, scales_.cols, ghost_col_scale_); }

 private:
  void rescale(PairValues& values, std::span<const double> left, std::span<const double> right) const;
  void tell_ghosts();
  [[nodiscard]] double scale_of(int pair, std::span<const double> by_node,
                                std::span<const double> by_ghost) const {
    if (!is_active_) return 1;
    const auto& owned = symbolic_.plan().owned_pairs;
    return pair < std::ssize(owned) ? by_node[owned[pair].low] : by_ghost[pair - owned.size()];
  }

  Symbolic& symbolic_;
  bool is_active_ = false;
  bool is_symmetric_ = false;
  Scales scales_;                        // by node
  std::vector<double> ghost_row_scale_;  // by ghost pair, as is the next
  std::vector<double> ghost_col_scale_;
};

}  // namespace findgf::engine
