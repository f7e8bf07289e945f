#pragma once

#include <cstddef>
#include <cstdint>

namespace findgf::dense {

/// Keeps ahead of a walk through memory. Small products fetch a few lines for each tile, so that the wait
/// hides behind their arithmetic. Nothing is read, so what lies ahead need not exist.
class Readahead {
 public:
  enum Direction { backward = -1, forward = 1 };

  void follow(const void* position, Direction direction) {
    const auto here = reinterpret_cast<std::intptr_t>(position);
    std::ptrdiff_t done = (next_ - here) * direction;
    if (done < 0 || done > 2 * lead) done = 0;
    next_ = here + done * direction;
    stride_ = line * direction;
    remaining_ = lead - done;
  }

  [[gnu::always_inline]] void advance() {
    if (remaining_ <= 0) return;
    for (int i = 0; i < burst; ++i) {
      // NOLINTNEXTLINE(performance-no-int-to-ptr): a pointer must not leave its array
      __builtin_prefetch(reinterpret_cast<const void*>(next_ + i * stride_), 0, 2);
    }
    next_ += burst * stride_;
    remaining_ -= burst * line;
  }

 private:
  static constexpr std::ptrdiff_t line = 64;
  static constexpr std::ptrdiff_t lead = 65536;
  static constexpr int burst = 6;

  std::intptr_t next_ = 0;
  std::ptrdiff_t stride_ = 0;
  std::ptrdiff_t remaining_ = 0;
};

}  // namespace findgf::dense
