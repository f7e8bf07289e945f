#include "support/block_problem.hpp"

namespace findgf::testing {
namespace {

const std::vector<Options> block_variants{
    {},
    {.shared_front = 3},
    {.shared_front = 9, .use_blas = true, .leaf_size = 2},
    {.shared_front = 6, .use_symmetry = false, .backend = Backend::scalapack},
    {.method = Method::rgf},
};

TEST(Blocks, RandomPatternsOnAnyRanks) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 150 : 40); ++k) {
    const unsigned seed = 100000 * size_of() + k;
    SCOPED_TRACE("seed " + std::to_string(seed));
    expect_solved(RandomBlocks(seed, 16, 11, 2).problem, block_variants[k % block_variants.size()],
                  MPI_COMM_WORLD, seed);
  }
}

TEST(Blocks, ThatTakeSeveralTiles) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 120 : 40) / 20; ++k) {
    const unsigned seed = 200000 * size_of() + k;
    SCOPED_TRACE("seed " + std::to_string(seed));
    expect_solved(RandomBlocks(seed, 4, 130, 1).problem, block_variants[k % 2], MPI_COMM_WORLD, seed);
  }
}

TEST(Blocks, AChainTakesNoMoreArithmeticThanRgf) {
  if (size_of() > 2) return;  // a stretch between two others has a boundary at both ends
  constexpr int count = 13;
  constexpr int width = 40;
  // An inverse and six products for Gr, and eight for each Σ. A panel of pivots adds a little.
  constexpr double rgf = 1.15 * (7 + 8 + 8) * width * width * width * count;
  const BlockProblem problem =
      RandomBlocks(std::vector<Index>(count, width), RandomBlocks::general, 1).problem;
  EXPECT_LT(expect_solved(problem).multiply_adds, rgf / size_of());

  Problem entries{problem.size()};
  for (int j = 0; j < problem.size(); ++j) {
    for (int i = 0; i < problem.size(); ++i) {
      if (problem.a[0](i, j) != 0.0) entries.a.add(i, j, problem.a[0](i, j));
      if (problem.a[0](i, j) != 0.0) entries.sigma.add(i, j, problem.sigmas[0][0](i, j));
    }
  }
  const Reference reference(entries);
  EXPECT_LT(expect_solved(entries, reference).multiply_adds, rgf * 15 / 23 / size_of());
  EXPECT_LT(expect_solved(entries, reference, {.method = Method::rgf}).multiply_adds, rgf * 15 / 23);
}

TEST(Blocks, DeclaredSymmetriesAreImposedOrRefused) {
  for (const int energies : {1, 9}) {
    const BlockProblem exact = RandomBlocks({3, 2, 4, 3, 1, 3}, RandomBlocks::symmetric, energies).problem;
    BlockProblem rough = exact;
    for (int e = 0; e < energies; ++e) {
      rough.a[e](3, 1) += 1e-7;
      rough.a[e](1, 3) -= 1e-7;
      rough.sigmas[1][e](5, 4) += 1e-7;
      rough.sigmas[1][e](4, 5) += 1e-7;
    }
    const BlockHost host(rough, MPI_COMM_WORLD);
    BlockSolver solver(MPI_COMM_WORLD, host.structure());
    expect_error(Failure::input, "A was declared Hermitian",
                 [&] { host.solve(solver, Symmetry::hermitian); });
    expect_error(Failure::input, "Sigma 1 of 2 was declared Hermitian",
                 [&] { host.solve(solver, Symmetry::detect, Symmetry::hermitian); });
    host.solve(solver, Symmetry::symmetric, Symmetry::skew_hermitian);
    EXPECT_EQ(solver.statistics().factorisation, "ldlt");
    host.expect_right(exact);
    host.solve(solver);
    EXPECT_EQ(solver.statistics().factorisation, "lu");
    host.expect_right(rough);
  }
}

TEST(Blocks, TheRoundingOfSigmaCostsNothing) {
  for (const int energies : {1, 9}) {
    BlockProblem problem = RandomBlocks({3, 2, 4, 3, 1, 3}, RandomBlocks::general, energies).problem;
    const std::int64_t exact = expect_solved(problem).multiply_adds;
    for (ZMatrix& sigma : problem.sigmas[0]) {
      sigma(3, 1) = 1e-14;  // far off by its own size
      sigma(1, 3) = 0;
    }
    EXPECT_EQ(expect_solved(problem).multiply_adds, exact);
  }
}

class BadBlocks : public ::testing::Test {
 protected:
  /// Only the last rank that has a block gives a bad one. The solver has to stay usable.
  template <class Spoil>
  void expect_refused(const std::string& words, Spoil spoil) {
    BlockHost host(problem_, MPI_COMM_WORLD);
    int culprit = host.a.size() > 1 && host.results[0].size() > 1 ? rank_in() : -1;
    MPI_Allreduce(MPI_IN_PLACE, &culprit, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
    if (rank_in() == culprit) spoil(host);
    expect_error(Failure::input, words, [&] { host.solve(solver_); });
    good_.solve(solver_);
    good_.expect_right(problem_);
  }

  const BlockProblem problem_ = RandomBlocks({2, 3, 2, 4, 3, 2, 2, 3}, RandomBlocks::general, 5).problem;
  const BlockHost good_{problem_, MPI_COMM_WORLD};
  BlockSolver solver_{MPI_COMM_WORLD, good_.structure()};
};

TEST_F(BadBlocks, GetOneErrorOnAllRanks) {
  expect_refused("of A is 9 x", [](BlockHost& host) { host.a[0].rows = 9; });
  expect_refused("of Sigma 2 of 2 is", [](BlockHost& host) { --host.sigmas[1][0].cols; });
  expect_refused("equally long", [](BlockHost& host) { host.a[0].energies = 4; });
  expect_refused("equally long", [](BlockHost& host) { host.results[1][0].energies = 1; });
  expect_refused("room for one energy", [](BlockHost& host) { host.results[0][0].energies = 0; });
  expect_refused("where the pattern has", [](BlockHost& host) { host.a.pop_back(); });
  expect_refused("stride of 0", [](BlockHost& host) { host.results[0][0].energy_stride = 0; });
  expect_refused("shares its memory", [](BlockHost& host) { host.results[1][0] = host.results[0][0]; });
  expect_refused("shares its memory", [](BlockHost& host) { host.a[0].data = host.results[0][0].data; });
  expect_refused("Sigmas", [](BlockHost& host) { host.sigmas.pop_back(); });
}

TEST_F(BadBlocks, NameTheEnergyAndThePlace) {
  BlockProblem broken = problem_;
  broken.sigmas[1][3](6, 5) = std::nan("");
  expect_error(Failure::input,
               "at index 3 of the stack: Sigma 2 of 2 has a value that is not finite (NaN or infinity), in "
               "row 6, column 5, which is in block (2, 2)",
               [&] { BlockHost(broken, MPI_COMM_WORLD).solve(solver_); });
  broken = problem_;
  for (int j = 0; j < 7; ++j) broken.a[2](3, j) = 2.0 * broken.a[2](4, j);
  expect_error(Failure::numerical, "at index 2 of the stack: A is singular",
               [&] { BlockHost(broken, MPI_COMM_WORLD).solve(solver_); });
}

TEST_F(BadBlocks, InTheStructure) {
  const auto expect_no_solver = [&](const std::string& words, std::vector<Index> sizes,
                                    const Options& options = {}) {
    BlockStructure structure = good_.structure();
    if (rank_in() + 1 == size_of()) structure.sizes = sizes;
    expect_error(Failure::input, words, [&] { BlockSolver(MPI_COMM_WORLD, structure, options); });
  };
  expect_no_solver("no block sizes", {});
  expect_no_solver("the size of a block is 0", {2, 0});
  expect_no_solver(size_of() > 1 ? "disagree" : "out of the range", {2, 3});
  expect_no_solver("do not work on blocks", problem_.sizes, {.separators = Separators::wide});
  expect_error(Failure::memory, "does not fit",
               [&] { BlockSolver(MPI_COMM_WORLD, good_.structure(), {.memory_limit = 100}); });
}

}  // namespace
}  // namespace findgf::testing
