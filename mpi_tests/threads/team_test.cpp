#include <atomic>
#include <cfenv>
#include <thread>

#include "parallel/cores.hpp"
#include "support/checks.hpp"
#include "threads/loops.hpp"

namespace findgf::testing {
namespace {

#ifdef _OPENMP
constexpr bool has_threads = true;
#else
constexpr bool has_threads = false;
#endif

/// Returns only if two threads are in its pieces at once.
void meet(threads::Call<void()> on_each) {
  std::atomic<int> present = 0;
  threads::each(2, [&](int) {
    on_each();
    for (++present; present < 2 && has_threads;) std::this_thread::yield();
  });
}

TEST(Team, DoesEachPieceOfNestedLoopsOnce) {
  std::vector<int> visits(2500);
  threads::with_team(5, [&] {
    threads::each(50,
                  [&](int outer) { threads::each(50, [&](int inner) { ++visits[50 * outer + inner]; }); });
  });
  EXPECT_EQ(std::ranges::count(visits, 1), 2500);
}

TEST(Team, GivesASeatToOneThreadAtATime) {
  std::array<int, 2> counts{};
  threads::with_team(5, [&] { threads::each_seated(20000, 2, [&](int, int seat) { ++counts.at(seat); }); });
  EXPECT_EQ(counts[0] + counts[1], 20000);
}

TEST(Team, ThrowsTheFirstPiecesError) {
  for (int round = 0; round < 20; ++round) {
    expect_error(Failure::numerical, "piece 7.", [] {
      threads::with_team(4, [] {
        threads::each(100, [](int piece) {
          if (piece >= 7) throw Error(Failure::numerical, "piece " + std::to_string(piece) + ".");
        });
      });
    });
  }
}

TEST(Team, WorksInTheOwnersFloatingPointModes) {
  threads::with_team(2, [] {
    std::fesetround(FE_UPWARD);
    meet([] { EXPECT_EQ(std::fegetround(), FE_UPWARD); });
    std::fesetround(FE_TONEAREST);
  });
}

#if defined(_OPENMP) && !defined(__SANITIZE_THREAD__)
TEST(Team, TakesTheIdleThreadsOfAHostsRegion) {
  std::atomic<int> pieces = 0;
#pragma omp parallel num_threads(3) default(none) shared(pieces)
#pragma omp master
  threads::with_team(3, [&] { meet([&] { ++pieces; }); });
  EXPECT_EQ(pieces, 2);
}
#endif

TEST(Cores, TooFewOfThemGetANote) {
  const parallel::Communicator all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  unsetenv("OMP_NUM_THREADS");
  const parallel::Threads usual = parallel::threads_for(all, 0);
  EXPECT_EQ(usual.note, "");
  EXPECT_LE(usual.count, std::max<int>(1, std::thread::hardware_concurrency() / all.size()));
  setenv("OMP_NUM_THREADS", "1000,2", 1);
  EXPECT_EQ(parallel::threads_for(all, 0).count, has_threads ? 1000 : 1);
  unsetenv("OMP_NUM_THREADS");
  EXPECT_NE(parallel::threads_for(all, 1000).note, "");
  expect_error(Failure::input, "give from 1 to 1024", [&] { parallel::threads_for(all, -1); });
}

}  // namespace
}  // namespace findgf::testing
