#include <sys/resource.h>

#include "support/checks.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

bool is_last() {
  return rank_in() == size_of() - 1;
}

TEST(Failure, BadInputOnOneRankReachesAllAndLeavesTheSolverUsable) {
  const Problem problem = Wire{.width = 8, .length = 9, .flux = 0.1}.problem();
  const Problem mine = share_of(problem);
  Problem bad = mine;
  if (is_last()) bad.a.add(3, 72, 1);
  expect_error(Failure::input, "72, out of the range 0 to 71",
               [&] { Solver(MPI_COMM_WORLD, bad.structure()); });

  Solver solver(MPI_COMM_WORLD, mine.structure());
  std::vector<Complex> result(solver.entries().rows.size());
  expect_error(Failure::input, "call factor first", [&] { solver.retarded(result); });
  expect_error(Failure::input, "are expected", [&] { solver.factor(bad.a.values); });
  expect_error(Failure::input, "declared symmetric",
               [&] { solver.factor(mine.a.values, Symmetry::symmetric); });
  bad = mine;
  if (is_last()) bad.a.values[0] = bad.sigma.values[0] = std::nan("");
  expect_error(Failure::input, "A has a value that is not finite", [&] { solver.factor(bad.a.values); });
  solver.factor(mine.a.values);
  expect_error(Failure::input, "Sigma has a value that is not finite",
               [&] { solver.lesser(bad.sigma.values, result); });
  const std::vector<Index> rows(is_last() ? 1 : 0, -1);
  expect_error(Failure::input, "a wanted row is -1", [&] { solver.apply({}, rows, {}); });
  solver.lesser(mine.sigma.values, result);
  EXPECT_LT(error_of(result, solver.entries(), Reference(problem).gless), 1e-9);
}

TEST(Failure, ASingularFrontEndsThePassOnAllRanks) {
  for (const Options& options : {Options{}, Options{.shared_front = 4}}) {
    // A Laplacian with free ends is singular only in the very last pivot; twin rows are so in a leaf.
    Problem problem{144};
    for (int i = 0; i < 144; ++i) {
      for (const int j : {i % 12 < 11 ? i + 1 : 144, i + 12}) {
        for (int k = 0; k < 4 && j < 144; ++k)
          problem.a.add(k < 2 ? i : j, k % 2 == 0 ? i : j, k % 3 == 0 ? 0.3 : -0.3);
      }
    }
    const auto solve = [&] {
      const Problem mine = share_of(problem);
      Solver solver(MPI_COMM_WORLD, mine.structure(), options);
      std::vector<Complex> gr(solver.entries().rows.size());
      solver.factor(mine.a.values);
      solver.retarded(gr);
    };
    expect_error(Failure::numerical, "singular", solve);
    problem.size = 146;
    problem.a.add(0, 0, 1);
    for (int k = 0; k < 4; ++k) problem.a.add(144 + k / 2, 144 + k % 2, 2);
    expect_error(Failure::numerical, "singular to working precision, at row 14", solve);
  }
}

TEST(Failure, ASingularMatrixIsFoundOnEveryRoute) {
  // Antisymmetric and of odd order, with entries that leave rounding in place of the last pivot.
  for (unsigned seed = 0; seed < 12; ++seed) {
    std::mt19937 random(seed);
    Problem problem{7};
    for (int i = 0; i < 7; ++i) {
      problem.sigma.add(i, i, {0, 1});
      for (int j = 0; j < i; ++j) {
        const double value = std::generate_canonical<double, 53>(random) - 0.5;
        problem.a.add(i, j, value);
        problem.a.add(j, i, -value);
      }
    }
    const Problem mine = share_of(problem);
    const std::vector<Index> node{0};
    const std::vector<Complex> one{1.0};
    const Columns b{1, {node, node}, one};
    std::vector<Complex> result(1);
    const std::vector<std::function<void(Solver&)>> routes{
        [&](Solver& solver) { solver.retarded(result); },
        [&](Solver& solver) { solver.lesser(mine.sigma.values, result); },
        [&](Solver& solver) { solver.apply(b, node, result); },
        [&](Solver& solver) { solver.lesser_from_columns(b, one, result); }};
    Solver solver(MPI_COMM_WORLD, {7, 0, mine.a.at(), mine.sigma.at(), Entries::listed, {node, node}});
    for (const auto& route : routes) {
      expect_error(Failure::numerical, "singular", [&] {
        solver.factor(mine.a.values);
        route(solver);
      });
    }
  }
}

TEST(Failure, ANearlySingularMatrixIsWarnedOf) {
  // A closed box, a little off one of its levels.
  using std::numbers::pi;
  const double level = 4 - 2 * std::cos(pi / 10) - 2 * std::cos(pi / 12);
  for (const double off : {1e-13, 1e-4}) {
    const Problem mine = share_of(Wire{9, 1, 11, level + off, 0, 0, false}.problem());
    Solver solver(MPI_COMM_WORLD, mine.structure(false));
    std::vector<Complex> gr(solver.entries().rows.size());
    solver.factor(mine.a.values);
    solver.retarded(gr);
    const std::vector<std::string>& warnings = solver.statistics().warnings;
    ASSERT_EQ(warnings.size(), off < 1e-9 ? 1 : 0);
    EXPECT_TRUE(warnings.empty() || warnings[0].starts_with("A is nearly singular"));
  }
}

TEST(Failure, APoorResidualIsTriedAgainAtTheStrictThreshold) {
  // Diagonal matrices, turned by a reflection. A has one level near 0, which Σ< does not feed.
  constexpr int n = 12;
  ZMatrix normal(n, 1);
  for (int i = 0; i < n; ++i) normal(i, 0) = std::sqrt(2.0 * (i + 1) / (n * (n + 1)));
  const ZMatrix turn = ZMatrix::identity(n) - 2.0 * normal * normal.adjoint();
  for (const double level : {0.3, 1e-8}) {
    Problem problem{n};
    for (int k = 0; k < n * n; ++k) {
      for (int m = 0; m < n; ++m) {
        const Complex share = turn(k / n, m) * turn(k % n, m);
        problem.a.add(k / n, k % n, share * (m == 0 ? level : Complex(0.17 * m - 1, 0.3)));
        problem.sigma.add(k / n, k % n, share * Complex(0, m == 0 ? 0 : 1));
      }
    }
    const Problem mine = share_of(problem);
    Solver solver(MPI_COMM_WORLD, mine.structure(), {.use_symmetry = false});
    std::vector<Complex> gless(solver.entries().rows.size());
    solver.factor(mine.a.values);
    solver.lesser(mine.sigma.values, gless);
    EXPECT_EQ(solver.statistics().pivot_threshold, level > 0.1 ? 0.1 : 0.5);
    solver.factor(mine.a.values);
    EXPECT_EQ(solver.statistics().pivot_threshold, 0.1);
  }
}

TEST(Failure, AJobThatCannotFitIsRefusedBeforeItStarts) {
  const Problem mine = share_of(Wire{.width = 30, .length = 30}.problem());
  expect_error(Failure::memory, "ranks with that much each would fit",
               [&] { Solver(MPI_COMM_WORLD, mine.structure(), {.memory_limit = 20000}); });
}

#ifndef __SANITIZE_ADDRESS__  // which cannot live under a limit
TEST(Failure, RunningOutOfMemoryOnOneRankReachesAll) {
  const Problem mine = share_of(Wire{.width = 120, .length = 120, .energy = {0.7, 0.01}}.problem());
  Solver solver(MPI_COMM_WORLD, mine.structure());
  std::vector<Complex> gless(solver.entries().rows.size());
  solver.factor(mine.a.values);
  rlimit before{};
  getrlimit(RLIMIT_DATA, &before);
  const rlimit none{1, before.rlim_max};
  if (is_last()) setrlimit(RLIMIT_DATA, &none);
  expect_error(Failure::memory, "out of memory", [&] { solver.lesser(mine.sigma.values, gless); });
  setrlimit(RLIMIT_DATA, &before);
  solver.lesser(mine.sigma.values, gless);
  EXPECT_LT(solver.statistics().residual.value_or(1), 1e-10);
}
#endif

TEST(Failure, ABoundStateThatNothingFeedsIsExactByColumnsAndWarnedOfOtherwise) {
  // The odd combination of two side orbitals is cut off from the chain.
  Problem problem = Wire{.width = 1, .length = 3, .energy = 4.5}.problem();
  problem.size = 5;
  for (const int side : {3, 4}) {
    problem.a.add(side, side, 1e-5);
    problem.a.add(side, 1, 1);
    problem.a.add(1, side, 1);
  }
  const Problem mine = share_of(problem);
  for (const bool by_columns : {true, false}) {
    Solver solver(MPI_COMM_WORLD, mine.structure(), {.use_symmetry = by_columns});
    std::vector<Complex> gless(solver.entries().rows.size());
    solver.factor(mine.a.values);
    solver.lesser(mine.sigma.values, gless);
    EXPECT_EQ(solver.statistics().warnings.size(), by_columns ? 0 : 1);
    // The warning stands for an error of up to 1e-15 ‖Gr‖² ‖Σ<‖.
    EXPECT_LT(error_of(gless, solver.entries(), Reference(problem).gless), by_columns ? 1e-10 : 2e-5);
  }
}

}  // namespace
}  // namespace findgf::testing
