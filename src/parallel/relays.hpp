#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

namespace findgf::parallel {

/// The way of the ranks' shares to or from the root. Small shares are joined along a binomial tree, so the
/// root's messages follow the size of the whole and not the number of ranks. A large one goes straight.
class Relays {
 public:
  Relays(std::span<const std::size_t> counts, std::size_t item_bytes) : starts_(counts.size() + 1) {
    for (std::size_t rank = 0; rank < counts.size(); ++rank)
      starts_[rank + 1] = starts_[rank] + counts[rank] * item_bytes;
  }

  [[nodiscard]] int ranks() const { return static_cast<int>(starts_.size()) - 1; }
  /// Of the ranks [first, end).
  [[nodiscard]] std::size_t bytes(int first, int end) const { return starts_[end] - starts_[first]; }

  /// A rank's message has the shares from its own up to that of this one.
  [[nodiscard]] int end(int rank) const {
    const int end = rank == 0 ? ranks() : std::min(ranks(), rank + (rank & -rank));
    return rank == 0 || bytes(rank, end) <= most_joined ? end : rank + 1;
  }
  [[nodiscard]] std::size_t message(int rank) const { return bytes(rank, end(rank)); }
  /// The rank at the other end of that message.
  [[nodiscard]] int towards_root(int rank) const {
    const int parent = rank & (rank - 1);
    return end(parent) > rank ? parent : 0;
  }
  /// Calls visit(other) for the ranks whose messages pass through this one, in order.
  template <class Visit>
  void each_joined(int rank, Visit visit) const {
    for (int other = rank + 1; other < end(rank); other = end(other)) visit(other);
  }

 private:
  static constexpr std::size_t most_joined = std::size_t{1} << 20;

  std::vector<std::size_t> starts_;
};

}  // namespace findgf::parallel
