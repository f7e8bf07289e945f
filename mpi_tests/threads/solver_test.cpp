// Threads change no bit. One thread's results are held to dense inverses elsewhere.

#include <cstring>
#include <findgf/block_solver.hpp>
#include <random>
#include <thread>

#include "dense/gauss_jordan.hpp"
#include "support/checks.hpp"
#include "support/wire.hpp"
#include "threads/team.hpp"

namespace findgf::testing {
namespace {

void expect_same_bits(const std::vector<Complex>& got, const std::vector<Complex>& expected) {
  ASSERT_EQ(got.size(), expected.size());
  EXPECT_TRUE(got.empty() || std::memcmp(got.data(), expected.data(), sizeof(Complex) * got.size()) == 0);
}

/// Gr, G<, some rows of a column, the determinant and the residual.
std::vector<Complex> all_results(Solver& solver, const Problem& mine) {
  const std::size_t count = solver.entries().rows.size();
  std::vector<Complex> all(2 * count + 2);
  solver.factor(mine.a.values);
  solver.retarded_and_lesser(mine.sigma.values, std::span(all).first(count),
                             std::span(all).subspan(count, count));
  const std::array<Index, 1> first{0};
  const std::array<Complex, 1> one{1};
  solver.apply({1, {first, first}, one}, std::array{1, mine.size - 1}, std::span(all).last(2));
  all.emplace_back(solver.statistics().residual.value_or(1), solver.statistics().delayed_pivots);
  all.push_back(solver.log_determinant());
  return all;
}

void expect_threads_change_nothing(const Wire& wire, Options options, std::initializer_list<int> counts) {
  const Problem mine = share_of(wire.problem());
  Solver alone(MPI_COMM_WORLD, mine.structure(), options);
  const std::vector<Complex> expected = all_results(alone, mine);
  EXPECT_LT(alone.statistics().residual.value_or(1), 1e-9);
  for (const int threads : counts) {
    SCOPED_TRACE(std::to_string(wire.layer()) + " across, " + std::to_string(threads) + " threads");
    options.threads = threads;
    Solver solver(MPI_COMM_WORLD, mine.structure(), options);
    expect_same_bits(all_results(solver, mine), expected);
    EXPECT_EQ(solver.statistics().multiply_adds, alone.statistics().multiply_adds);
  }
}

TEST(Threads, GiveTheSameBitsOnMeshes) {
  expect_threads_change_nothing({110, 1, 120, {0.7, 0.01}}, {}, {2, 7});
  expect_threads_change_nothing({.width = 70, .length = 80, .energy = 0.7}, {}, {3});
  expect_threads_change_nothing({.width = 50, .length = 90, .energy = 4, .disorder = 0}, {}, {4});
  expect_threads_change_nothing({3, 1, 4000, {0.7, 0.01}}, {}, {2, 5});
}

TEST(Threads, GiveTheSameBitsOnLargeFronts) {
  expect_threads_change_nothing({17, 17, 9, {0.7, 0.01}}, {}, {2, 16});
  expect_threads_change_nothing({.width = 15, .height = 15, .length = 8, .energy = 0.7, .flux = 0.07},
                                {.shared_front = 150}, {6});
}

TEST(Threads, GiveTheSameBitsInTheVariants) {
  const Wire wire{13, 13, 7, {0.7, 0.01}};
  expect_threads_change_nothing(wire, {.use_blas = true}, {5});
  expect_threads_change_nothing({40, 1, 50, {0.7, 0.01}}, {.use_blas = true, .handover = Handover::leaves},
                                {3});
  expect_threads_change_nothing({40, 1, 40, {0.7, 0.01}}, {.separators = Separators::wide}, {3});
}

TEST(Threads, GiveTheSameBitsOnEveryInstructionSet) {
  constexpr int size = 456;
  for (const dense::KernelTable* table : dense::vector_kernels()) {
    for (const dense::Form form : {dense::Form::general, dense::Form::symmetric, dense::Form::hermitian}) {
      const auto eliminated = [&](int threads) {
        dense::Kernels kernels(*table);
        const dense::Buffer front(kernels.workspace(), size, size);
        const dense::Buffer product(kernels.workspace(), size, 101);
        const dense::Buffer other(kernels.workspace(), size, 101);
        std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
        std::uniform_real_distribution<double> number(-1, 1);
        for (int k = 0; k < size * size; ++k) front.set(k % size, k / size, {number(random), number(random)});
        threads::with_team(threads, [&] {
          std::vector<int> position;
          kernels.mirror(front, form);
          kernels.copy(other, front.block(0, 0, size, 101));
          dense::gauss_jordan(kernels, front, 203, {form}, dense::Keep::inverse, position);
          kernels.multiply(product, dense::assign, front, dense::stored_as(form), other, dense::plain);
        });
        const ZMatrix result(product);
        return std::vector(result.data(), result.data() + std::ptrdiff_t{size} * 101);
      };
      expect_same_bits(eliminated(9), eliminated(1));
    }
  }
}

TEST(Threads, EndInTheErrorOfOneAndLeaveTheSolverUsable) {
  Problem problem = Wire{90, 1, 90, {0.7, 0.01}}.problem();
  const Problem sound = share_of(problem);
  // Pairs of neighbours that are cut off from the rest, and singular.
  const auto pair_of = [](Index node) { return node % 2000 == 500 || node % 2000 == 501 ? node / 2000 : -1; };
  for (std::size_t k = 0; k < problem.a.values.size(); ++k) {
    const std::array pairs{pair_of(problem.a.rows[k]), pair_of(problem.a.cols[k])};
    if (std::max(pairs[0], pairs[1]) >= 0) problem.a.values[k] = pairs[0] == pairs[1] ? 1 : 0;
  }
  const Problem singular = share_of(problem);
  std::vector<std::string> errors;
  std::vector<std::vector<Complex>> results;
  for (const int threads : {1, 4}) {
    Solver solver(MPI_COMM_WORLD, sound.structure(), {.threads = threads});
    try {
      all_results(solver, singular);
    } catch (const Error& error) {
      errors.emplace_back(error.what());
    }
    results.push_back(all_results(solver, sound));
  }
  ASSERT_EQ(errors.size(), 2);
  EXPECT_NE(errors[1].find("singular"), std::string::npos);
  EXPECT_TRUE(size_of() > 1 || errors[0] == errors[1]) << errors[0] << errors[1];
  expect_same_bits(results[1], results[0]);
}

TEST(Threads, TakeStepsInTurnWhereMemoryIsShort) {
  const Problem problem = Wire{90, 1, 90, {0.7, 0.01}}.problem();
  Solver alone(MPI_COMM_SELF, problem.structure());
  const std::vector<Complex> expected = all_results(alone, problem);
  Solver tight = alone.twin(4, alone.statistics().bytes_needed + 1);
  expect_same_bits(all_results(tight, problem), expected);
  EXPECT_EQ(tight.statistics().bytes_needed, alone.statistics().bytes_needed);
}

TEST(Twins, SolveAtOnceOnTheHostsThreads) {
  const Problem problem = Wire{40, 1, 50, {0.7, 0.01}}.problem();
  std::optional<Solver> first(std::in_place, MPI_COMM_SELF, problem.structure());
  const std::vector<Complex> expected = all_results(*first, problem);
  std::array twins{first->twin(), first->twin()};
  first.reset();
  std::thread other([&] { expect_same_bits(all_results(twins[1], problem), expected); });
  expect_same_bits(all_results(twins[0], problem), expected);
  other.join();
  if (size_of() == 1) return;
  const Solver spread(MPI_COMM_WORLD, share_of(problem).structure());
  expect_error(Failure::input, "only a solver on one rank", [&] { static_cast<void>(spread.twin()); });
}

/// Gr and G< of a random block tridiagonal stack, which the first rank gives and takes.
std::vector<Complex> solve_blocks(int count, int width, int energies, int threads) {
  const BlockPositions at = tridiagonal_blocks(count, 0, rank_in() == 0 ? count : 0);
  const std::vector<Index> sizes(count, width);
  const std::size_t each = std::size_t{1} * width * width * std::max(1, energies);
  std::mt19937 random(2);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  std::uniform_real_distribution<double> number(-1, 1);
  std::vector<Complex> values(each * at.rows.size());
  for (std::size_t k = 0; k < values.size(); ++k) {
    const bool is_diagonal = k / each < sizes.size() && k % width == k / width % width;
    values[k] = {number(random), number(random) + (is_diagonal ? width : 0)};
  }
  std::vector<Complex> results(2 * values.size());
  std::vector<InputBlock> a;
  std::array<std::vector<OutputBlock>, 2> out;
  for (std::size_t k = 0; k < at.rows.size(); ++k) {
    a.push_back(InputBlock::row_major(&values[k * each], width, width, energies));
    for (std::size_t m = 0; m < 2; ++m)
      out[m].push_back(
          OutputBlock::row_major(&results[m * values.size() + k * each], width, width, energies));
  }
  BlockSolver solver(MPI_COMM_WORLD, {sizes, 0, at.at(), at.at(), at.at()}, {.threads = threads});
  const std::span<const InputBlock> sigma = a;
  const std::span<const OutputBlock> gless = out[1];
  solver.solve(a, {&sigma, 1}, out[0], {&gless, 1});
  EXPECT_LT(solver.statistics().residual.value_or(1), 1e-12);
  results.emplace_back(solver.statistics().residual.value_or(1), solver.statistics().energies_in_lanes);
  return results;
}

TEST(Threads, GiveTheSameBitsOnBlocks) {
  for (const auto [count, width, energies] : {std::array{24, 61, 0}, {3, 210, 0}, {6, 45, 7}, {30, 3, 301}}) {
    SCOPED_TRACE(width);
    expect_same_bits(solve_blocks(count, width, energies, 5), solve_blocks(count, width, energies, 1));
  }
}

}  // namespace
}  // namespace findgf::testing
