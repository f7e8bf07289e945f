#include "support/block_problem.hpp"

namespace findgf::testing {
namespace {

TEST(Lanes, RandomStacks) {
  std::int64_t energies = 0;
  std::int64_t in_lanes = 0;
  for (unsigned seed = 0; seed < seeds(200); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    const BlockProblem problem =
        RandomBlocks(seed, 12, seed % 3 == 0 ? 1 : 5, seed % 10 == 0 ? 150 : 20).problem;
    energies += std::ssize(problem.a);
    in_lanes += expect_solved(problem, {}, MPI_COMM_SELF, seed).energies_in_lanes;
  }
  EXPECT_GT(in_lanes, energies / 2);
}

/// A clean chain with a wide-band lead on its middle site.
BlockProblem clean_chain(int sites, std::span<const double> energies) {
  BlockProblem problem{std::vector<Index>(sites, 1)};
  problem.a_at = problem.sigma_at = problem.wanted = tridiagonal_blocks(sites, 0, sites);
  problem.sigmas.resize(1);
  for (const double energy : energies) {
    ZMatrix& a = problem.a.emplace_back(energy * ZMatrix::identity(sites));
    for (int i = 1; i < sites; ++i) a(i, i - 1) = a(i - 1, i) = 1;
    a(sites / 2, sites / 2) += Complex(0, 1);
    problem.sigmas[0].emplace_back(sites, sites)(sites / 2, sites / 2) = Complex(0, 1);
  }
  return problem;
}

TEST(Lanes, KeepTheDigitsOfGlessWhereMultipliersAreLarge) {
  // With no damping, a few energies in each hundred meet a block that is nearly singular.
  for (const auto kind : {RandomBlocks::real_symmetric, RandomBlocks::hermitian}) {
    BlockProblem problem = RandomBlocks(std::vector<Index>(8, 3), kind, 600).problem;
    for (ZMatrix& a : problem.a) {
      for (int i = 0; i < a.rows(); ++i) a(i, i) = a(i, i).real();
    }
    EXPECT_GT(expect_solved(problem, {}, MPI_COMM_SELF).energies_in_lanes, 300);
  }
}

TEST(Lanes, LeaveASigmaNearUnderflowToTheEngine) {
  BlockProblem problem = RandomBlocks({2, 2, 2}, RandomBlocks::general, 8).problem;
  problem.sigmas[1][5].scale(1e-295);
  EXPECT_EQ(expect_solved(problem, {}, MPI_COMM_SELF).energies_in_lanes, 7);
}

TEST(Lanes, AHardEnergyIsDoneAloneAndComesOutRight) {
  // From either end, the first pivot is the energy itself.
  for (const double hard : {0.0, 1e-15, 1e-9, 1e-5}) {
    std::vector<double> energies;
    for (int k = 0; k < 21; ++k) energies.push_back(k == 13 ? hard : 2.1 + k / 10.0);
    const Statistics statistics = expect_solved(clean_chain(10, energies), {}, MPI_COMM_SELF);
    EXPECT_EQ(statistics.energies_in_lanes, 20);
    EXPECT_TRUE(statistics.warnings.empty());
  }
}

TEST(Lanes, LeaveABoundStateToTheEngineWhichWarnsOfIt) {
  // An odd state has a node where the lead is. Three sites a side have it at √2.
  const double level = std::sqrt(2.0) + 1e-12;
  const BlockProblem problem = clean_chain(7, std::array{2.5, 2.6, level, 2.7, level, 2.8});
  const BlockHost host(problem, MPI_COMM_SELF);
  BlockSolver solver(MPI_COMM_SELF, host.structure());
  host.solve(solver);
  EXPECT_EQ(solver.statistics().energies_in_lanes, 4);
  ASSERT_FALSE(solver.statistics().warnings.empty());
  EXPECT_TRUE(solver.statistics().warnings[0].starts_with("at index 2 of the stack and at 1 more: "));
}

TEST(Lanes, UseTheZerosBetweenLayers) {
  for (const auto kind : {RandomBlocks::general, RandomBlocks::symmetric}) {
    BlockProblem problem = RandomBlocks(std::vector<Index>(6, 8), kind, 11).problem;
    const std::int64_t dense = expect_solved(problem, {}, MPI_COMM_SELF).multiply_adds;
    for (ZMatrix& a : problem.a) {
      for (int n = 0; n < 48 * 48; ++n) {
        const auto [low, high] = std::minmax({n % 48, n / 48});
        if (low / 8 != high / 8 && (high - low != 8 || low % 8 == 3) && (low % 8 != 0 || high % 8 != 5))
          a(n % 48, n / 48) = 0;
      }
    }
    const Statistics sparse = expect_solved(problem, {}, MPI_COMM_SELF);
    EXPECT_EQ(sparse.energies_in_lanes, 11);
    EXPECT_LT(sparse.multiply_adds, 0.85 * dense);
  }
}

TEST(Lanes, TakeStripsButNotWideBlocks) {
  const auto in_lanes = [](int width) {
    return expect_solved(RandomBlocks(std::vector<Index>(4, width), RandomBlocks::symmetric, 8).problem, {},
                         MPI_COMM_SELF)
        .energies_in_lanes;
  };
  EXPECT_EQ(in_lanes(9), 8);
  EXPECT_EQ(in_lanes(36), 0);
}

}  // namespace
}  // namespace findgf::testing
