#include "support/checks.hpp"
#include "support/random_problem.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

constexpr Separators wide = Separators::wide;
constexpr Handover leaves = Handover::leaves;

const std::vector<Options> variants{
    {},
    {.shared_front = 3},
    {.shared_front = 5, .use_blas = true, .leaf_size = 2},
    {.handover = leaves, .leaf_size = 3},
    {.shared_front = 6, .handover = leaves, .use_symmetry = false},
    {.shared_front = 3, .backend = Backend::scalapack},
    {.shared_front = 4, .use_blas = true, .backend = Backend::own},
    {.separators = wide},
    {.shared_front = 5, .separators = wide, .handover = leaves},
    {.separators = wide, .handover = leaves, .merge = Merge::dense, .tiling = false},
    {.separators = wide, .handover = leaves, .merge = Merge::parallel_inverse},
    {.separators = wide, .handover = leaves, .merge = Merge::sequential_inverse},
    {.separators = wide, .handover = leaves, .merge = Merge::block_lu},
    {.separators = wide, .handover = leaves, .merge = Merge::naive_lu},
    {.method = Method::rgf},
};

/// More seeds with FINDGF_SEEDS, for a longer hunt.
unsigned seeds(unsigned usual) {
  const char* more = std::getenv("FINDGF_SEEDS");
  return more != nullptr ? std::stoul(more) : usual;
}

TEST(Accuracy, RandomProblemsInEveryVariant) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 390 : 78); ++k) {
    const unsigned seed = 100000 * size_of() + k;
    SCOPED_TRACE("seed " + std::to_string(seed) + ", variant " + std::to_string(k % variants.size()));
    const Problem problem = RandomProblem(seed).problem();
    expect_solved(problem, Reference(problem), variants[k % variants.size()]);
  }
}

TEST(Accuracy, RandomProblemsLargeEnoughToBeRegrouped) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 240 : 60) / 10; ++k) {
    const unsigned seed = 200000 * size_of() + k;
    SCOPED_TRACE("seed " + std::to_string(seed));
    const Problem problem = RandomProblem(seed, 56, 12).problem();
    expect_solved(problem, Reference(problem), variants[k % 7]);
  }
}

TEST(Accuracy, ContactsThatAreEliminatedInParts) {
  const Problem problem = Wire{.width = 48, .length = 11, .energy = {0.7, 0.01}}.problem();
  const Reference reference(problem);
  for (const Options& options : std::span(variants).first(7)) expect_solved(problem, reference, options);
}

TEST(Accuracy, CleanWiresNeedDelayedPivots) {
  for (const double flux : {0.0, 1e-3}) {
    const Problem problem =
        Wire{.width = 14, .length = 15, .energy = 4, .disorder = 0, .flux = flux}.problem();
    const Reference reference(problem);
    for (const Options& options : variants) {
      const Statistics statistics = expect_solved(problem, reference, options);
      EXPECT_TRUE(statistics.delayed_pivots > 0 || options.method == Method::rgf);
      // Two ranks just exchange their blocks, so no front lies above their subtrees.
      EXPECT_TRUE(options.shared_front == 0 || size_of() <= 2 || statistics.shared_fronts > 0);
    }
  }
}

TEST(Accuracy, SharedFrontsDelayAcrossPanels) {
  // Bipartite and dense, with no diagonal: a panel within one half finds no pivot at all.
  for (const bool symmetric : {true, false}) {
    std::mt19937 random(size_of());
    std::normal_distribution<double> normal;
    Problem problem{150};
    for (int i = 0; i < 150; ++i) {
      problem.sigma.add(i, i, {0, 1});
      for (int j = 0; j < i; ++j) {
        const Complex value = (i < 75) == (j < 75) ? 0 : Complex(normal(random), normal(random));
        problem.a.add(i, j, value);
        problem.a.add(j, i, symmetric ? value : value * normal(random));
      }
    }
    EXPECT_EQ(expect_solved(problem, Reference(problem), {.shared_front = 8}).shared_fronts,
              size_of() > 1 ? 1 : 0);
  }
}

TEST(Accuracy, ALargeFilledWireHasGlessEqualToItsSpectralFunction) {
  // Too large for a dense inverse, and deep enough for errors that grow with each level of the tree. The
  // damping gives Σ full rank, and keeps resonances from raising the rounding to the bound.
  Problem problem = Wire{.width = 150, .length = 200, .energy = {0.7, 3e-3}}.problem();
  problem.sigma = {};
  for (std::size_t k = 0; k < problem.a.values.size(); ++k) {
    const double loss = problem.a.values[k].imag();
    if (loss != 0) problem.sigma.add(problem.a.rows[k], problem.a.cols[k], {0, 2 * loss});
  }
  const Problem mine = share_of(problem);
  Solver solver(MPI_COMM_WORLD, mine.structure(), {.shared_front = 150});
  std::vector<Complex> gr(solver.entries().rows.size());
  std::vector<Complex> gless(gr.size());
  solver.factor(mine.a.values);
  solver.retarded_and_lesser(mine.sigma.values, gr, gless);
  double worst = 0;
  for (std::size_t k = 0; k < gr.size(); ++k)
    worst = std::max(worst, std::abs(gless[k] + gr[k] - std::conj(gr[k])));
  EXPECT_LT(worst, 1e-10);
  EXPECT_EQ(solver.statistics().pivot_threshold, 0.1);
}

/// The multiply-adds of all ranks.
double work_for_both(const Problem& problem) {
  const Problem mine = share_of(problem);
  Solver solver(MPI_COMM_WORLD, mine.structure());
  std::vector<Complex> gr(solver.entries().rows.size());
  std::vector<Complex> gless(gr.size());
  solver.factor(mine.a.values);
  solver.retarded_and_lesser(mine.sigma.values, gr, gless);
  auto work = static_cast<double>(solver.statistics().multiply_adds);
  MPI_Allreduce(MPI_IN_PLACE, &work, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  return work;
}

TEST(Accuracy, BallisticContactsGoByColumns) {
  for (const double flux : {0.0, 0.05}) {
    for (const double second : {1.0, 0.0, 5.0, -2.0}) {  // times the second lead's filling of 0.2
      SCOPED_TRACE(std::to_string(flux) + ", " + std::to_string(second));
      Problem problem = Wire{.width = 14, .length = 20, .flux = flux}.problem();
      for (std::size_t k = 0; k < problem.sigma.values.size(); ++k)
        problem.sigma.values[k] *= problem.sigma.rows[k] < 14 ? 1 : second;
      expect_solved(problem, Reference(problem));
      Problem indefinite = problem;
      indefinite.sigma.add(3, 3, {0, -100});
      expect_solved(indefinite, Reference(indefinite));
      EXPECT_LT(work_for_both(problem), 0.9 * work_for_both(indefinite));
    }
  }
}

TEST(Accuracy, AFaintPartOfSigmaCountsWhereItFeedsABoundState) {
  // Σ is of rank 1 but for 4e-15 of it, and that alone feeds the odd state of two extra nodes.
  Problem problem = Wire{.width = 12, .length = 12, .energy = {0.7, 0.1}, .contacts = false}.problem();
  const Index first = problem.size;
  problem.size += 2;
  problem.sigma = {};
  for (const Index i : {first, first + 1}) {
    for (const Index j : {first, first + 1}) {
      problem.a.add(i, j, i == j ? 1 + 0x1p-20 : 1);
      problem.sigma.add(i, j, {0, i == j ? 1 + 0x1p-48 : 1});
    }
  }
  const Problem mine = share_of(problem);
  const std::vector<Index> node{first};
  Solver solver(MPI_COMM_WORLD,
                {problem.size, 0, mine.a.at(), mine.sigma.at(), Entries::listed, {node, node}});
  std::vector<Complex> gless(1);
  solver.factor(mine.a.values);
  solver.lesser(mine.sigma.values, gless);
  EXPECT_NEAR(gless[0].imag(), 0.25 + 0x1p-9, 4e-4);
}

TEST(Accuracy, RowsAndColumnsInAnyUnits) {
  const Problem plain = Wire{.width = 6, .length = 9, .flux = 0.1}.problem();
  const Reference reference(plain);
  const auto row_unit = [](Index i) { return std::pow(10.0, i % 7 * 5 - 15); };
  const auto col_unit = [](Index j) { return std::pow(10.0, j % 5 - 40); };
  Problem mine = share_of(plain);
  for (std::size_t k = 0; k < mine.a.values.size(); ++k)
    mine.a.values[k] *= row_unit(mine.a.rows[k]) * col_unit(mine.a.cols[k]);
  for (std::size_t k = 0; k < mine.sigma.values.size(); ++k) {
    mine.sigma.values[k] *= row_unit(mine.sigma.rows[k]) * row_unit(mine.sigma.cols[k]);
  }
  Solver solver(MPI_COMM_WORLD, mine.structure());
  const Coordinates at = solver.entries();
  std::vector<Complex> gr(at.rows.size());
  std::vector<Complex> gless(gr.size());
  solver.factor(mine.a.values);
  solver.retarded_and_lesser(mine.sigma.values, gr, gless);
  for (std::size_t k = 0; k < gr.size(); ++k) {
    gr[k] *= col_unit(at.rows[k]) * row_unit(at.cols[k]);
    gless[k] *= col_unit(at.rows[k]) * col_unit(at.cols[k]);
  }
  EXPECT_LT(error_of(gr, at, reference.gr), 1e-9);
  EXPECT_LT(error_of(gless, at, reference.gless), 1e-9);
}

TEST(Accuracy, ListedEntriesAndColumnsFromBaseOne) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 130 : 26); ++k) {
    const unsigned seed = 100000 * size_of() + 50000 + k;
    SCOPED_TRACE("seed " + std::to_string(seed) + ", variant " + std::to_string(k % variants.size()));
    const Problem problem = RandomProblem(seed).problem();
    const Reference reference(problem);
    std::mt19937 random(seed);
    const auto node = [&] { return static_cast<Index>(random() % problem.size); };
    const int count = k % 9 == 0 ? 140 : 3;
    Sparse listed;
    Sparse b;
    std::vector<Complex> weights;
    for (int c = 0; c < count; ++c) {
      for (int e = 0; e < 3; ++e) b.add(node(), c, {1.0 + e, 0.1 * c});
      weights.emplace_back(k % 2, c + 1);
    }
    for (int e = 0; e < 9; ++e) listed.add(node(), node(), 0);
    const ZMatrix y = reference.gr * dense_of(b, problem.size, count);
    ZMatrix weighted = y;
    for (int c = 0; c < count; ++c) weighted.scale_column(c, weights[c]);

    Sparse a = problem.a;
    for (Sparse* matrix : {&a, &listed, &b}) {
      *matrix = share_of(*matrix);
      for (Index& row : matrix->rows) ++row;
      for (Index& col : matrix->cols) ++col;
    }
    Solver solver(MPI_COMM_WORLD, {problem.size, 1, a.at(), {}, Entries::listed, listed.at()},
                  variants[k % variants.size()]);
    solver.factor(a.values);
    solver.retarded(listed.values);
    EXPECT_LE(error_of(listed.values, listed.at(), reference.gr, 1), reference.tolerance);
    solver.lesser_from_columns({count, b.at(), b.values}, weights, listed.values);
    EXPECT_LE(error_of(listed.values, listed.at(), weighted * y.adjoint(), 1), reference.tolerance);
    Sparse rows;
    for (const Index row : listed.cols) {
      for (int c = 1; c <= count; ++c) rows.add(row, c, 0);
    }
    solver.apply({count, b.at(), b.values}, listed.cols, rows.values);
    EXPECT_LE(error_of(rows.values, rows.at(), y, 1), reference.tolerance);
  }
}

TEST(Accuracy, OneAnalysisServesManyEnergiesAndSigmas) {
  Wire wire{.width = 9, .length = 11, .energy = {0.7, 0.01}};
  Solver solver(MPI_COMM_WORLD, {99, 0, share_of(wire.problem().a).at(), share_of(wire.problem().sigma).at(),
                                 Entries::diagonal});
  std::vector<Complex> result(solver.entries().rows.size());
  for (const double flux : {0.0, 0.2, 0.0}) {
    wire.flux = flux;
    wire.energy += 1.1;
    Problem problem = wire.problem();
    solver.factor(share_of(problem.a).values);
    for (const Complex turn : {Complex(1), Complex(0, 1), Complex(1, 2)}) {
      for (Complex& value : problem.sigma.values) value *= turn;
      solver.lesser(share_of(problem.sigma).values, result);
      EXPECT_LT(error_of(result, solver.entries(), Reference(problem).gless), 1e-9);
    }
    solver.retarded(result);
    EXPECT_LT(error_of(result, solver.entries(), Reference(problem).gr), 1e-9);
    EXPECT_LT(solver.statistics().residual.value_or(1), 1e-10);
  }
}

}  // namespace
}  // namespace findgf::testing
