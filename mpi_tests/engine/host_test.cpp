// What a host has of MPI, BLACS and the C library stays as it was.

#include <cfenv>
#include <thread>

#include "parallel/scalapack_routines.hpp"
#include "support/checks.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

constexpr Options on_scalapack{.shared_front = 3, .backend = Backend::scalapack};

TEST(Host, KeepsItsBlacsHandleThroughManySolvers) {
  const Problem mine = share_of(Wire{.width = 5, .length = 6}.problem());
  std::vector<Solver> solvers;
  for (int k = 0; k < 45; ++k)
    solvers.emplace_back(MPI_COMM_WORLD, mine.structure(), on_scalapack).factor(mine.a.values);
  const parallel::Communicator hosts = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  const int handle = Csys2blacs_handle(hosts.get());
  ::testing::internal::CaptureStderr();
  solvers.clear();
  EXPECT_EQ(::testing::internal::GetCapturedStderr(), "");
  EXPECT_EQ(Csys2blacs_handle(hosts.get()), handle);
  int grid = handle;
  Cblacs_gridinit(&grid, "Row", 1, size_of());
  EXPECT_GE(grid, 0);
  Cblacs_gridexit(grid);
  Cfree_blacs_system_handle(handle);
}

bool mpi_allows_threads() {
  int level = 0;
  MPI_Query_thread(&level);
  return level == MPI_THREAD_MULTIPLE;
}

TEST(Host, IsToldIfMpiWasNotStartedForThreads) {
  if (mpi_allows_threads()) GTEST_SKIP() << "it needs FINDGF_MPI_THREADS=single";
  const Problem problem = Wire{.width = 7, .length = 8}.problem();
  const Problem mine = share_of(problem);
  const Reference reference(problem);
  const char* remedy = "MPI_Init_thread with MPI_THREAD_MULTIPLE";
  Solver solver(MPI_COMM_WORLD, mine.structure());
  std::thread([&] { expect_error(Failure::input, remedy, [&] { solver.factor(mine.a.values); }); }).join();
  solver.factor(mine.a.values);

  // On one rank a thread is refused only while another is at work.
  const auto solve_alone = [&] { expect_solved(problem, reference, {}, MPI_COMM_SELF); };
  std::thread(solve_alone).join();
  parallel::Communicator::duplicate(MPI_COMM_SELF).together([&] {
    std::thread([&] { expect_error(Failure::input, remedy, solve_alone); }).join();
  });
}

TEST(Host, MayTrapFloatingPointExceptions) {
  constexpr int traps = FE_INVALID | FE_OVERFLOW | FE_DIVBYZERO;
  for (const int width : {1, 2, 9}) {
    const Problem problem = Wire{.width = width, .length = 2 * width}.problem();
    const Reference reference(problem);
    std::feclearexcept(FE_ALL_EXCEPT);
    const bool can_trap = feenableexcept(traps) >= 0;
    for (const Options& options : {Options(), on_scalapack}) expect_solved(problem, reference, options);
    EXPECT_EQ(std::fetestexcept(traps), 0);
    EXPECT_TRUE(fedisableexcept(traps) == traps || !can_trap);
  }
}

TEST(Host, SolvesInTwoThreadsAtOnce) {
  if (!mpi_allows_threads()) GTEST_SKIP() << "it needs MPI_THREAD_MULTIPLE";
  std::vector<parallel::Communicator> comms;
  for (int k = 0; k < 2; ++k) comms.push_back(parallel::Communicator::duplicate(MPI_COMM_WORLD));
  const auto work = [&](int k) {
    const Problem problem = Wire{.width = 7 + k, .length = 8, .energy = 4, .disorder = 0}.problem();
    const Reference reference(problem);
    for (int round = 0; round < 4; ++round)
      expect_solved(problem, reference, round == 3 ? Options{.shared_front = 3} : on_scalapack,
                    comms[k].get());
  };
  std::thread other(work, 1);
  work(0);
  other.join();
}

TEST(Host, KeepsItsRandomNumbers) {
  // NOLINTBEGIN(cert-msc30-c,cert-msc32-c,cert-msc50-cpp,cert-msc51-cpp)
  const Problem mine = share_of(Wire{.width = 12, .height = 12, .length = 14, .contacts = false}.problem());
  std::srand(5);
  const std::array expected{std::rand(), std::rand()};
  std::srand(5);
  EXPECT_EQ(std::rand(), expected[0]);
  const Solver solver(MPI_COMM_WORLD, mine.structure());
  EXPECT_EQ(std::rand(), expected[1]);
  // NOLINTEND(cert-msc30-c,cert-msc32-c,cert-msc50-cpp,cert-msc51-cpp)
}

}  // namespace
}  // namespace findgf::testing
