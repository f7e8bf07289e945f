#pragma once

#include "transport/evaluator/dispatcher.hpp"
#include "transport/green/point.hpp"
#include "transport/model/hash.hpp"

namespace findgf::transport {

/// Which group has solved a point, and so may still have its leads. Every rank asks of every point, so this
/// is a table of fixed size, in which a point may take the place of another.
class PastGroups {
 public:
  void remember(const Point& point, int group) {
    slots_.resize(slot_count);
    const std::uint64_t hash = hash_of(point);
    slots_[hash % slot_count] = {hash, group};
  }

  /// Or Dispatcher::anyone.
  [[nodiscard]] int of(const Point& point) const {
    if (slots_.empty()) return Dispatcher::anyone;
    const std::uint64_t hash = hash_of(point);
    const Slot& slot = slots_[hash % slot_count];
    return slot.hash == hash ? slot.group : Dispatcher::anyone;
  }

 private:
  struct Slot {
    std::uint64_t hash = 0;
    int group = Dispatcher::anyone;
  };
  static constexpr std::size_t slot_count = 131071;  // a prime

  static std::uint64_t hash_of(const Point& point) {
    Hash hash;
    hash.add({point.energy.real(), point.energy.imag(), 1.0 * point.subsystem});
    return hash.value();
  }

  std::vector<Slot> slots_;
};

}  // namespace findgf::transport
