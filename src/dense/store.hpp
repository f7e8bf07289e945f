#pragma once

#include "dense/arena.hpp"

namespace findgf::dense {

/// Storage that stays until it is cleared, and that several threads fill. They take slabs of one arena, so
/// that its size does not depend on who has done what.
class Store {
 public:
  /// Drops all that it holds.
  void clear(int seats) {
    arena.clear();
    slabs_.assign(seats > 1 ? seats : 0, {});
  }

  double* take(int seat, std::size_t doubles) {
    if (slabs_.empty()) return arena.take(doubles);
    const std::size_t size = (doubles + 7) / 8 * 8;
    if (size > slab_doubles / 8) return take_in_turn(size);
    Slab& slab = slabs_[seat];
    if (slab.next == nullptr || size > slab.left) slab = {take_in_turn(slab_doubles), slab_doubles};
    slab.left -= size;
    return std::exchange(slab.next, slab.next + size);
  }
  /// Where the seat's next take() most likely begins.
  [[nodiscard]] const double* upcoming(int seat) const {
    return slabs_.empty() ? arena.upcoming() : slabs_[seat].next;
  }

  Arena arena;

 private:
  static constexpr std::size_t slab_doubles = 1 << 17;
  struct alignas(64) Slab {
    double* next = nullptr;
    std::size_t left = 0;
  };

  double* take_in_turn(std::size_t doubles) {
    const std::scoped_lock lock(mutex_);
    return arena.take(doubles + Matrix::written_back);
  }

  std::mutex mutex_;
  std::vector<Slab> slabs_;
};

}  // namespace findgf::dense
