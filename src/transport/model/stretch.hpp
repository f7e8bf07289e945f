#pragma once

#include "parallel/communicator.hpp"

namespace findgf::transport {

using parallel::Communicator;

/// Throws an Error about the input unless the condition holds.
inline void require(bool condition, const std::string& message) {
  if (!condition) throw Error(Failure::input, message);
}

/// A rank's consecutive part of a list, such as that of the orbitals.
struct Stretch {
  std::int64_t first = 0;
  std::int64_t end = 0;

  /// One of `parts` even ones.
  static Stretch of(std::int64_t total, int part, int parts) {
    return {total * part / parts, total * (part + 1) / parts};
  }
  static Stretch of(std::int64_t total, const Communicator& comm) {
    return of(total, comm.rank(), comm.size());
  }
  /// Which of those has an item.
  static int part_with(std::int64_t item, std::int64_t total, int parts) {
    return static_cast<int>(((item + 1) * parts - 1) / total);
  }

  [[nodiscard]] std::size_t size() const { return end - first; }
  [[nodiscard]] bool contains(std::int64_t item) const { return first <= item && item < end; }
  /// Of their numbers, if each item has so many.
  [[nodiscard]] Stretch times(std::size_t width) const {
    return {first * static_cast<std::int64_t>(width), end * static_cast<std::int64_t>(width)};
  }
  [[nodiscard]] Stretch within(const Stretch& other) const {
    const std::int64_t from = std::max(first, other.first);
    return {from, std::max(from, std::min(end, other.end))};
  }
};

}  // namespace findgf::transport
