#include "dense/arena.hpp"

#include <gtest/gtest.h>

#include <random>

namespace findgf::testing {
namespace {

using dense::Arena;

TEST(Arena, ReusesWhatWasGivenBackLast) {
  Arena arena;
  const Arena::Lease kept = arena.lease(100);
  const double* address = arena.lease(300).data();
  EXPECT_NE(address, kept.data());
  EXPECT_EQ(arena.lease(500).data(), address);
}

TEST(Arena, LeasesInAnyOrderNeverOverlapAndComeTogetherAgain) {
  Arena arena;
  arena.expect(std::size_t{8} << 20);
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  struct Held {
    Arena::Lease lease;
    std::size_t size = 0;
    double mark = 0;
  };
  std::vector<Held> held(40);
  for (int turn = 0; turn < 3000; ++turn) {
    Held& slot = held[random() % held.size()];
    ASSERT_EQ(std::count(slot.lease.data(), slot.lease.data() + slot.size, slot.mark), slot.size);
    const std::size_t size = 1 + random() % 5000;
    slot = {arena.lease(size), size, 1.0 * turn};
    ASSERT_EQ(reinterpret_cast<std::uintptr_t>(slot.lease.data()) % 64, 0);
    std::fill_n(slot.lease.data(), size, slot.mark);
  }
  held.clear();
  const Arena::Lease nearly_all = arena.lease(1'000'000);
  EXPECT_EQ(arena.system_requests(), 1);
}

}  // namespace
}  // namespace findgf::testing
