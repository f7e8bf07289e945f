#include "transport/loops/grid_jitter.hpp"

#include <gtest/gtest.h>

namespace findgf::transport {
namespace {

constexpr double step = 0.01;

TEST(GridJitter, LeavesALoopAloneThatGainsOrIsFarOff) {
  GridJitter jitter;
  for (const double change : {0.5, 0.6, 0.4, 0.02, 0.005, 1e-3, 1e-5}) {
    EXPECT_EQ(jitter.follow({{change}})[0][0], change);
    EXPECT_FALSE(jitter.watch(change, step));
  }
}

TEST(GridJitter, HoldsTheLeadsAfterAStallUntilTheEndsHaveMoved) {
  GridJitter jitter;
  jitter.follow({{0.1}});
  jitter.watch(2e-3, step);
  EXPECT_TRUE(jitter.watch(3e-3, step));
  EXPECT_EQ(jitter.follow({{0.104}})[0][0], 0.1);
  EXPECT_NEAR(jitter.gap(), 0.004, 1e-15);
  EXPECT_FALSE(jitter.watch(1e-3, step));
  EXPECT_EQ(jitter.follow({{0.106}})[0][0], 0.106);
  EXPECT_TRUE(jitter.watch(5e-4, step));
}

TEST(GridJitter, GivesUpAfterEightIterationsWithoutGain) {
  GridJitter jitter;
  for (int iteration = 0; iteration <= 8; ++iteration) {
    EXPECT_FALSE(jitter.is_hopeless());
    jitter.watch(2e-3, step);
  }
  EXPECT_TRUE(jitter.is_hopeless());
}

}  // namespace
}  // namespace findgf::transport
