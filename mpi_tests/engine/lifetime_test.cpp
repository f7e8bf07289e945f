#include <malloc.h>

#include "parallel/scalapack_routines.hpp"
#include "support/checks.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

/// What a leak would raise: the next free handles of MPI and BLACS, the heap in use, and the mapped pages.
struct Holdings {
  Holdings() {
    MPI_Comm probe = MPI_COMM_NULL;
    MPI_Comm_dup(MPI_COMM_SELF, &probe);
    communicator = MPI_Comm_c2f(probe);
    const int handle = grid = Csys2blacs_handle(probe);
    Cblacs_gridinit(&grid, "Row", 1, 1);
    Cblacs_gridexit(grid);
    Cfree_blacs_system_handle(handle);
    MPI_Comm_free(&probe);
    std::ifstream("/proc/self/statm") >> pages;
  }
  int communicator = 0;
  int grid = 0;
  std::size_t heap = mallinfo2().uordblks;
  long pages = 0;
};

template <class Work>
void expect_no_leak(Work work) {
  for (int k = 0; k < 20; ++k) work();
  const Holdings before;
  const int rounds = size_of() <= 2 ? 1000 : 40;  // oversubscribed ranks are slow to agree
  for (int k = 0; k < rounds; ++k) work();
  const Holdings after;
  EXPECT_EQ(after.communicator, before.communicator);
  EXPECT_EQ(after.grid, before.grid);
#ifndef __SANITIZE_ADDRESS__  // which keeps what is freed
  EXPECT_LT(after.heap, before.heap + 300000);
  EXPECT_LT(after.pages, before.pages + 1000);
#endif
}

TEST(Lifetime, AThousandSolvesAndSolversLeakNothing) {
  const Problem mine = share_of(Wire{.width = 5, .length = 6, .energy = 4, .disorder = 0}.problem());
  const auto make = [&] { return Solver(MPI_COMM_WORLD, mine.structure(), {.shared_front = 4}); };
  const auto solve = [&](Solver& solver) {
    std::vector<Complex> gless(solver.entries().rows.size());
    solver.factor(mine.a.values);
    solver.lesser(mine.sigma.values, gless);
  };
  Solver kept = make();
  expect_no_leak([&] { solve(kept); });
  expect_no_leak([&] {
    Solver passing = make();
    solve(passing);
  });
}

TEST(Lifetime, SolversLiveSideBySideOnSplitCommunicators) {
  const int colour = rank_in() % 2;
  const parallel::Communicator half = parallel::Communicator::duplicate(MPI_COMM_WORLD).split(colour);
  const Problem whole = Wire{.width = 7, .length = 8}.problem();
  const Problem mine = share_of(whole);
  Solver outer(MPI_COMM_WORLD, mine.structure(), {.shared_front = 4});
  outer.factor(mine.a.values);
  const Problem part = Wire{.width = 6 + colour, .length = 9, .energy = 1.0 + colour}.problem();
  expect_solved(part, Reference(part), {.shared_front = 4}, half.get());
  std::vector<Complex> gr(outer.entries().rows.size());
  outer.retarded(gr);
  EXPECT_LT(error_of(gr, outer.entries(), Reference(whole).gr), 1e-9);
}

}  // namespace
}  // namespace findgf::testing
