#include "support/checks.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

Problem mesh(int n, Complex energy = {0.7, 0.5}) {
  return Wire{.width = n, .length = n, .energy = energy, .contacts = false}.problem();
}

Statistics run(const Problem& problem, const Options& options, bool lesser = false) {
  Solver solver(MPI_COMM_SELF, problem.structure(lesser), options);
  std::vector<Complex> result(solver.entries().rows.size());
  solver.factor(problem.a.values);
  lesser ? solver.lesser(problem.sigma.values, result) : solver.retarded(result);
  return solver.statistics();
}

double work(const Problem& problem, const Options& options, bool lesser = false) {
  return static_cast<double>(run(problem, options, lesser).multiply_adds);
}

TEST(Savings, SymmetryHalvesTheWork) {
  const Problem problem = mesh(64);
  Problem with_both_parts = problem;
  for (Complex& value : with_both_parts.sigma.values) value *= Complex(1, 1);
  for (const bool lesser : {false, true}) {
    EXPECT_NEAR(work(problem, {}, lesser) / work(with_both_parts, {.use_symmetry = false}, lesser), 0.5, 0.1);
  }
}

TEST(Savings, EachKindOfMatrixGetsItsFactorisation) {
  EXPECT_EQ(run(mesh(9), {}).factorisation, "ldlt");
  EXPECT_EQ(run(mesh(9, 9), {}).factorisation, "cholesky");
  EXPECT_EQ(run(mesh(9, 5), {}).factorisation, "ldlh");  // its diagonal is positive, and yet it is indefinite
  Problem almost = mesh(9);
  almost.a.add(0, 1, 1e-13);
  EXPECT_EQ(run(almost, {}).factorisation, "lu");
}

TEST(Savings, SubtreesWithoutSigmaCostLess) {
  Problem problem = mesh(64);
  const double retarded = work(problem, {});
  const double everywhere = work(problem, {}, true) - retarded;
  std::fill(problem.sigma.values.begin() + 64, problem.sigma.values.end(), 0);
  EXPECT_LT(work(problem, {}, true) - retarded, 0.7 * everywhere);
}

TEST(Savings, ASigmaOnFewRowsGoesByColumns) {
  Problem problem = mesh(20);
  problem.sigma = {{3, 3, 250, 250}, {3, 250, 3, 250}, {{1, -2}, {0.01, 0.02}, {-0.01, 0.03}, {1e-3, -1}}};
  expect_solved(problem, Reference(problem));
  EXPECT_LT(work(problem, {}, true), work(problem, {}));
}

TEST(Savings, SeveralSigmasShareGr) {
  const Problem problem = mesh(64);
  Solver solver(MPI_COMM_SELF, problem.structure());
  std::vector<std::vector<Complex>> results(3, std::vector<Complex>(solver.entries().rows.size()));
  const std::span<const Complex> sigma = problem.sigma.values;
  const std::array sigmas{sigma, sigma};
  const std::array<std::span<Complex>, 2> gless{results[1], results[2]};
  const auto work_with = [&](std::size_t count) {
    solver.factor(problem.a.values);
    solver.green_functions(std::span(sigmas).first(count), results[0], std::span(gless).first(count));
    return solver.statistics().multiply_adds;
  };
  EXPECT_EQ(work_with(2) - work_with(1), work_with(1) - work_with(0));
}

TEST(Savings, AHostsRoundingLeavesSigmaItsSymmetry) {
  Problem problem = mesh(30);
  problem.sigma.add(5, 6, {0.1, 0.1});
  problem.sigma.add(6, 5, {-0.1, 0.1});
  problem.sigma.add(7, 8, 0);
  const double exact = work(problem, {}, true);
  problem.sigma.values.back() = 1e-14;
  problem.sigma.values[3] *= Complex(1, 1e-14);
  EXPECT_EQ(work(problem, {}, true), exact);
  problem.sigma.values.back() = 1e-9;
  EXPECT_GT(work(problem, {}, true), exact);
}

TEST(Savings, TilingTakesAboutHalfOfTheLastSteps) {
  const Statistics tiled = run(mesh(64), {.separators = Separators::wide, .handover = Handover::leaves});
  EXPECT_EQ(tiled.leaves, 32 * 32);
  EXPECT_NEAR(static_cast<double>(tiled.last_steps) / static_cast<double>(tiled.leaves), 0.5, 0.07);
}

TEST(Savings, RgfUsesTheSparsityBetweenLayers) {
  // Layer by layer, that takes an inverse and three products, or half of that with symmetry.
  const Problem wire = Wire{.width = 96, .length = 96, .energy = {0.7, 0.5}}.problem();
  EXPECT_NEAR(work(wire, {.method = Method::rgf, .use_symmetry = false}) / std::pow(96, 4), 4, 0.3);
  EXPECT_NEAR(work(wire, {.method = Method::rgf}) / std::pow(96, 4), 2, 0.3);
}

}  // namespace
}  // namespace findgf::testing
