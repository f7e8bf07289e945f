#include <atomic>

#include "support/checks.hpp"
#include "support/wire.hpp"

namespace {
std::atomic<long> allocations = 0;
}

// NOLINTBEGIN(misc-new-delete-overloads,cert-dcl54-cpp)
[[gnu::noinline]] void* operator new(std::size_t bytes) {
  ++allocations;
  if (void* memory = std::malloc(std::max<std::size_t>(bytes, 1))) return memory;
  throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept {
  std::free(memory);
}
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*bytes*/) noexcept {
  std::free(memory);
}
// NOLINTEND(misc-new-delete-overloads,cert-dcl54-cpp)

namespace findgf::testing {
namespace {

long allocations_of_a_repeat(const Problem& problem) {
  Solver solver(MPI_COMM_SELF, problem.structure());
  std::vector<Complex> gless(solver.entries().rows.size());
  long before = 0;
  for (int k = 0; k < 3; ++k) {
    before = allocations;
    solver.factor(problem.a.values);
    solver.lesser(problem.sigma.values, gless);
  }
  EXPECT_GT(before, 1000);
  EXPECT_GT(solver.statistics().leaves, 1000);
  return allocations - before;
}

TEST(RepeatedSolve, AllocatesNothingPerFront) {
  EXPECT_LT(allocations_of_a_repeat(Wire{.width = 150, .length = 150, .energy = {0.7, 0.01}}.problem()), 100);
  // Factoring the contacts' blocks of Σ allocates, but no more for four times the fronts.
  EXPECT_LT(allocations_of_a_repeat(Wire{.width = 150, .length = 600}.problem()) -
                allocations_of_a_repeat(Wire{.width = 150, .length = 150}.problem()),
            20);
}

}  // namespace
}  // namespace findgf::testing
