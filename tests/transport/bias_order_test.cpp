#include "transport/loops/bias_order.hpp"

#include <gtest/gtest.h>

#include <random>

namespace findgf::testing {
namespace {

using transport::Bias;
using transport::BiasOrder;

/// Each point's start, or −1, and the number of turns that it has taken.
std::pair<std::vector<int>, int> starts_of(std::span<const Bias> biases, int at_once, unsigned failing) {
  BiasOrder order(biases, /*needs_starts=*/true);
  std::vector<int> starts(biases.size(), -2);
  int count = 0;
  for (; !order.is_over(); ++count) {
    for (const auto& [point, start, before] : order.next(at_once)) {
      EXPECT_EQ(before ? static_cast<int>(*before) : -1, start ? starts[*start] : -1);
      EXPECT_EQ(starts[point], -2);
      starts[point] = start ? static_cast<int>(*start) : -1;
      order.finish(point, (failing >> point & 1U) == 0);
    }
  }
  return {starts, count};
}

TEST(BiasOrder, GivesEachPointItsStartWhateverRunsBesideIt) {
  std::vector<Bias> biases;
  for (const double gate : {0.0, 0.25, 0.5, 0.75}) {
    for (const double mu : {0.0, -1.0, -2.0}) biases.push_back({{gate}, {0, mu}});
  }
  const std::vector nearest{-1, 0, 1, 0, 1, 2, 3, 4, 5, 6, 7, 8};
  EXPECT_EQ(starts_of(biases, 1, 0), std::pair(nearest, 12));
  EXPECT_EQ(starts_of(biases, 12, 0), std::pair(nearest, 6));
  EXPECT_EQ(starts_of(biases, 12, 1U << 3).first[6], 0);
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  for (int trial = 0; trial < 200; ++trial) {
    const auto failing = static_cast<unsigned>(random());
    EXPECT_EQ(starts_of(biases, 2 + trial % 4, failing).first, starts_of(biases, 1, failing).first);
  }
}

}  // namespace
}  // namespace findgf::testing
