// A program of its own, because it replaces operator new.

#include <atomic>

#include "support/block_problem.hpp"
#include "support/wire.hpp"
#ifdef FINDGF_HAS_TRANSPORT
#include "support/devices.hpp"
#endif

namespace {
std::atomic<long> allocations_left = -1;  // before the one that fails; negative if none is to
}

// NOLINTBEGIN(misc-new-delete-overloads,cert-dcl54-cpp)
[[gnu::noinline]] void* operator new(std::size_t bytes) {
  if (allocations_left >= 0 && allocations_left-- == 0) throw std::bad_alloc();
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

/// Fails each allocation of `work` on one rank in turn. All ranks have to end alike: with the error, or,
/// where the standard library can do without the memory, with a result that passes `check`. A hang meets the
/// timeout. With `growth`, each one that fails is that share later than the last.
template <class Work, class Check>
void fail_each_allocation(int victim, Work work, Check check, double growth = 0) {
  work();
  long errors = 0;
  for (long before = 0;; before += 1 + static_cast<long>(growth * static_cast<double>(before))) {
    int outcome = 0;
    if (rank_in() == victim) allocations_left = before;
    try {
      work();
    } catch (const Error& error) {
      outcome = static_cast<int>(error.failure());
    }
    std::array worst{outcome, -outcome, allocations_left.exchange(-1) >= 0 ? 1 : 0};
    MPI_Allreduce(MPI_IN_PLACE, worst.data(), worst.size(), MPI_INT, MPI_MAX, MPI_COMM_WORLD);
    ASSERT_EQ(worst[0], -worst[1]) << "the ranks disagree after allocation " << before;
    if (outcome == 0) check();
    if (worst[2] != 0) break;
    ASSERT_TRUE(outcome == 0 || outcome == static_cast<int>(Failure::memory)) << "allocation " << before;
    errors += outcome != 0 ? 1 : 0;
  }
  EXPECT_GT(errors, growth > 0 ? 10 : 100);
}

TEST(AllocationFailure, EndsAsOneErrorOnAnyThread) {
  const Problem mine =
      share_of(Wire{.width = 11, .height = 11, .length = 14, .energy = {0.7, 0.01}}.problem());
  std::vector<Complex> gr;
  std::optional<double> residual;
  const auto solve = [&] {
    Solver solver(MPI_COMM_WORLD, mine.structure(), {.threads = 3});
    solver.factor(mine.a.values);
    const long left = allocations_left.exchange(-1);
    gr.resize(solver.entries().rows.size());
    allocations_left = left;
    solver.retarded(gr);
    residual = solver.statistics().residual;
  };
  fail_each_allocation(
      1, solve, [&] { EXPECT_LT(residual.value_or(1), 1e-10); }, 0.1);
}

TEST(AllocationFailure, EndsAsOneErrorInEveryCallOfTheSolver) {
  const Problem problem = Wire{.width = 4, .length = 5, .energy = 4, .disorder = 0}.problem();
  const Reference reference(problem);
  const Problem mine = share_of(problem);
  const std::vector<Index> node{7};
  const std::vector<Index> column{0};
  const std::vector<Complex> one{1.0};
  const Columns b{1, {node, column}, one};
  const Structure structure{problem.size, 0, mine.a.at(), mine.sigma.at(), Entries::listed, mine.a.at()};
  std::vector<Complex> gr(mine.a.values.size());
  std::vector<Complex> gless(gr.size());
  std::vector<Complex> outer(gr.size());
  std::vector<Complex> row(1);
  for (const auto& [victim, options] :
       {std::pair(0, Options{.shared_front = 3, .use_symmetry = false}),
        std::pair(size_of() - 1, Options{.shared_front = 3}),
        std::pair(1, Options{.shared_front = 3, .backend = Backend::scalapack})}) {
    const auto solve = [&, options = options] {
      Solver solver(MPI_COMM_WORLD, structure, options);
      solver.factor(mine.a.values);
      solver.retarded_and_lesser(mine.sigma.values, gr, gless);
      solver.apply(b, node, row);
      solver.lesser_from_columns(b, one, outer);
      solver.apply_adjoint(b, node, row);
      solver.log_determinant();
    };
    fail_each_allocation(victim, solve, [&] {
      EXPECT_LT(error_of(gr, mine.a.at(), reference.gr), 1e-9);
      EXPECT_LT(error_of(gless, mine.a.at(), reference.gless), 1e-9);
    });
  }
}

TEST(AllocationFailure, EndsAsOneErrorInTheBlockSolver) {
  BlockProblem problem = RandomBlocks({2, 3, 1, 2, 2}, RandomBlocks::general, 2).problem;
  problem.sigmas.pop_back();
  problem.a[1].scale(1e3);
  const BlockHost host(problem, MPI_COMM_WORLD);
  for (const int victim : {0, size_of() - 1}) {
    const auto solve = [&] {
      BlockSolver solver(MPI_COMM_WORLD, host.structure(), {.shared_front = 2, .memory_limit = 1 << 30});
      host.solve(solver);
    };
    fail_each_allocation(victim, solve, [&] { host.expect_right(problem); });
  }
}

#ifdef FINDGF_HAS_TRANSPORT
TEST(AllocationFailure, EndsAsOneErrorInTransport) {
  const Job job = chain_job(3, {-0.5, 0.5});
  transport::Results results;
  for (const auto& [victim, groups] : {std::pair(0, 2), std::pair(size_of() - 1, 3), std::pair(1, 1)}) {
    const transport::RunOptions options{.energy_groups = groups, .solver = {.memory_limit = 1 << 30}};
    fail_each_allocation(
        victim, [&] { results = transport::run(MPI_COMM_WORLD, job, options); },
        [&] { EXPECT_NEAR(transmission(results, 1), 1, 1e-12); });
  }
}

TEST(AllocationFailure, EndsAsOneErrorWithASpreadLead) {
  const Job job = strip_job(64, 1, 0.01, {-3.5});
  const double expected = transmission(run_alone(job), 0);
  transport::Results results;
  const transport::RunOptions options{.energy_groups = 1, .solver = {.memory_limit = 10'000'000}};
  fail_each_allocation(
      1, [&] { results = transport::run(MPI_COMM_WORLD, job, options); },
      [&] { EXPECT_NEAR(transmission(results, 0), expected, 1e-9); }, 0.03);
}

TEST(AllocationFailure, EndsAsOneErrorInPoissonsLoop) {
  const transport::Poisson poisson{{{4}, 1, 0.25, {}, 2}, {11.7}, {2e19}, {}, {}, 1e-2};
  Job job{make_device(poisson)};
  job.poisson = poisson;
  job.device.leads[1].mu = -0.01;
  job.integration = {1e-2};
  const double current = transport::run(MPI_COMM_SELF, job).current.at(0);
  transport::Results results;
  for (const auto& [victim, groups] : {std::pair(0, 3), std::pair(1, 2)}) {
    const transport::RunOptions options{.energy_groups = groups, .solver = {.threads = 1}};
    fail_each_allocation(
        victim, [&] { results = transport::run(MPI_COMM_WORLD, job, options); },
        [&] { EXPECT_NEAR(results.current.at(0) / current, 1, 1e-9); }, 0.02);
  }
}

// Here it may also end well, since the points are then solved in turn.
TEST(AllocationFailure, EndsAlikeWithBiasPointsSideBySide) {
  Job job = chain_job(3, {-0.5, 0.5});
  job.dephasing.strength = 1e-3;
  job.device.leads[1].mu_sweep = {0.1, 0.2, 0.3};
  const double current = transport::run(MPI_COMM_SELF, job).bias_points.at(2).current.at(0);
  transport::Results results;
  for (const int victim : {0, size_of() - 1}) {
    fail_each_allocation(
        victim, [&] { results = transport::run(MPI_COMM_WORLD, job, {.solver = {.threads = 1}}); },
        [&] { EXPECT_NEAR(results.bias_points.at(2).current.at(0) / current, 1, 1e-6); }, 0.01);
  }
}

TEST(AllocationFailure, EndsAsOneErrorOnAnyThreadOfTransport) {
  const Job job = chain_job(3, {-0.9, -0.7, -0.5, -0.3, -0.1, 0.1, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3});
  const transport::RunOptions options{.solver = {.memory_limit = 1 << 30, .threads = 3}};
  transport::Results results;
  fail_each_allocation(
      1, [&] { results = transport::run(MPI_COMM_WORLD, job, options); },
      [&] { EXPECT_NEAR(transmission(results, 1), 1, 1e-12); }, 0.02);
}
#endif

}  // namespace
}  // namespace findgf::testing
