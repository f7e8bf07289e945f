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

TEST(Accuracy, SeveralSigmasInOnePass) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 90 : 30); ++k) {
    const unsigned seed = 300000 * size_of() + k;
    SCOPED_TRACE("seed " + std::to_string(seed));
    const Problem first = RandomProblem(seed).problem();
    // The second has both Hermitian parts, the third is zero, and the last may go by columns.
    std::vector<Problem> problems(4, first);
    for (std::size_t n = 0; n < first.sigma.values.size(); ++n) {
      problems[1].sigma.values[n] *= Complex(1 + n % 3, 2);
      problems[2].sigma.values[n] = 0;
      problems[3].sigma.values[n] = Complex(0, first.sigma.rows[n] + first.sigma.cols[n] == 0 ? 1 : 0);
    }
    std::rotate(problems.begin(), problems.begin() + k % 4, problems.end());
    const Problem mine = share_of(first);
    Solver solver(MPI_COMM_WORLD, mine.structure(), variants[k % variants.size()]);
    std::vector<Complex> gr(solver.entries().rows.size());
    std::vector<std::vector<Complex>> sigmas;
    std::vector<std::vector<Complex>> gless(problems.size(), gr);
    for (const Problem& problem : problems) sigmas.push_back(share_of(problem.sigma).values);
    solver.factor(mine.a.values);
    solver.green_functions(std::vector<std::span<const Complex>>(sigmas.begin(), sigmas.end()), gr,
                           std::vector<std::span<Complex>>(gless.begin(), gless.end()));
    for (std::size_t m = 0; m < problems.size(); ++m) {
      const Reference reference(problems[m]);
      EXPECT_LE(error_of(gr, solver.entries(), reference.gr), reference.tolerance);
      EXPECT_LE(error_of(gless[m], solver.entries(), reference.gless), reference.tolerance);
    }
  }
}

void expect_determinant(const Problem& problem, const Options& options) {
  const Problem mine = share_of(problem);
  Solver solver(MPI_COMM_WORLD, mine.structure(false), options);
  solver.factor(mine.a.values);
  const ZMatrix a = dense_of(problem.a, problem.size, problem.size);
  const double tolerance = problem.size * Reference(problem).tolerance;
  const Complex found = solver.log_determinant();
  EXPECT_LE(std::abs(found.imag()), std::numbers::pi);
  EXPECT_LT(std::abs(std::exp(found - dense::Lu(a).log_determinant()) - 1.0), tolerance);
  const double asymmetry = (a - a.adjoint()).largest() / a.largest();
  if (asymmetry > 1e-6) return expect_error(Failure::input, "Hermitian", [&] { solver.inertia(); });
  solver.factor(mine.a.values, Symmetry::hermitian);
  Complex of_eigenvalues = 0;
  Index negative = 0;
  for (const double value : dense::hermitian_eigen(a).values) {
    of_eigenvalues += std::log(Complex(value));
    negative += value < 0 ? 1 : 0;
  }
  EXPECT_LT(std::abs(std::exp(solver.log_determinant() - of_eigenvalues) - 1.0), tolerance);
  EXPECT_EQ(solver.inertia().negative, negative);
  EXPECT_EQ(solver.inertia().positive, problem.size - negative);
}

TEST(Accuracy, DeterminantAndInertia) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 180 : 45); ++k) {
    const unsigned seed = 400000 * size_of() + k;
    SCOPED_TRACE("seed " + std::to_string(seed) + ", variant " + std::to_string(k % variants.size()));
    expect_determinant(RandomProblem(seed).problem(), variants[k % variants.size()]);
  }
}

TEST(Accuracy, DeterminantsOfMatricesWithNoDiagonal) {
  // A cyclic shift has no pivot of either size. The bipartite matrix has none within a shared front's panel.
  Problem shift{61};
  Problem bipartite{120};
  std::mt19937 random(size_of());
  std::normal_distribution<double> normal;
  for (int i = 0; i < 61; ++i) shift.a.add(i, (i + 1) % 61, Complex(1, i / 40.0));
  for (int n = 0; n < 60 * 60; ++n) {
    const Complex value(normal(random), normal(random));
    bipartite.a.add(n / 60, 60 + n % 60, value);
    bipartite.a.add(60 + n % 60, n / 60, std::conj(value));
  }
  for (const Options& options : std::span(variants).first(7)) {
    expect_determinant(shift, options);
    expect_determinant(bipartite, options);
  }
}

TEST(Accuracy, ProductsWithTheTransposeAndTheAdjoint) {
  for (unsigned k = 0; k < seeds(size_of() <= 2 ? 120 : 45); ++k) {
    const unsigned seed = 500000 * size_of() + k;
    SCOPED_TRACE("seed " + std::to_string(seed) + ", variant " + std::to_string(k % variants.size()));
    Problem problem = RandomProblem(seed).problem();
    for (std::size_t n = 0; n < problem.a.values.size() && k % 4 == 0; ++n)
      problem.a.values[n] *= problem.a.rows[n] % 3 == 0 ? 500 : 1;  // rows and columns get unlike scales
    const Reference reference(problem);
    Sparse b;
    for (int n = 0; n < 5; ++n) b.add(n * 7 % problem.size, n % 2, {1.0 + n, 2.0 - n});
    const Problem mine = share_of(problem);
    const Sparse my_b = share_of(b);
    Solver solver(MPI_COMM_WORLD, mine.structure(k % 2 == 0), variants[k % variants.size()]);
    solver.factor(mine.a.values);
    std::vector<Index> rows(problem.size);
    std::iota(rows.begin(), rows.end(), 0);
    for (const auto& [apply, op] :
         {std::pair(&Solver::apply_transposed, dense::transposed), std::pair(&Solver::apply, dense::plain),
          std::pair(&Solver::apply_adjoint, dense::adjoint)}) {
      ZMatrix by_rows(2, problem.size);
      (solver.*apply)({2, my_b.at(), my_b.values}, rows, {by_rows.data(), 2 * rows.size()});
      const ZMatrix expected = product(reference.gr, op, dense_of(b, problem.size, 2), dense::plain);
      EXPECT_LE(
          (product(by_rows, dense::transposed, ZMatrix::identity(2), dense::plain) - expected).largest(),
          reference.tolerance * 10 * reference.gr.largest());
    }
  }
}

TEST(Accuracy, ASharpLevelIsWarnedOfAndNotSingularOnAnyRanks) {
  // The second difference, just beside its lowest level.
  constexpr int size = 40;
  Problem problem{size};
  for (int i = 0; i < size; ++i) {
    problem.a.add(i, i, {2 * std::cos(std::numbers::pi / (size + 1)) + 1e-12, 1e-12});
    if (i > 0) problem.a.add(i, i - 1, -1);
    if (i > 0) problem.a.add(i - 1, i, -1);
  }
  const Problem mine = share_of(problem);
  Solver solver(MPI_COMM_WORLD, mine.structure());
  std::vector<Complex> gr(solver.entries().rows.size());
  solver.factor(mine.a.values);
  solver.retarded(gr);
  EXPECT_LT(error_of(gr, solver.entries(), Reference(problem).gr), 1e-3);
  EXPECT_EQ(solver.statistics().warnings.empty(), *solver.statistics().residual <= 1e-6);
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

TEST(Accuracy, WideContactsAreFactoredOnAllRanks) {
  for (const double flux : {0.0, 0.01}) {
    Problem problem = Wire{.width = 100, .length = 5, .energy = 0.15, .flux = flux}.problem();
    problem.sigma.add(250, 250, {0, 0.3});  // a small block beside them
    expect_solved(problem, Reference(problem));
    Problem indefinite = problem;
    for (const auto& [row, col] : {std::pair(3, 90), std::pair(90, 3)})
      indefinite.sigma.add(row, col, {0, 1e-7});
    expect_solved(indefinite, Reference(indefinite));
    EXPECT_LT(work_for_both(problem), 0.9 * work_for_both(indefinite));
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
