#include "support/checks.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

struct Cost {
  double multiply_adds;
  double most_bytes;
};

Cost cost_of(const Problem& problem, MPI_Comm comm) {
  const Problem mine = share_of(problem, comm);
  Solver solver(comm, mine.structure(false));
  std::vector<Complex> gr(solver.entries().rows.size());
  solver.factor(mine.a.values);
  solver.retarded(gr);
  const Statistics& statistics = solver.statistics();
  EXPECT_LT(statistics.residual.value_or(1), 1e-10);
  EXPECT_GT(statistics.seconds_computing, 0);
  EXPECT_TRUE(statistics.seconds_waiting > 0 || size_of(comm) == 1);
  Cost cost{static_cast<double>(statistics.multiply_adds), static_cast<double>(statistics.bytes_needed)};
  MPI_Allreduce(MPI_IN_PLACE, &cost.multiply_adds, 1, MPI_DOUBLE, MPI_SUM, comm);
  MPI_Allreduce(MPI_IN_PLACE, &cost.most_bytes, 1, MPI_DOUBLE, MPI_MAX, comm);
  return cost;
}

TEST(SharedAnalysis, CutsAsWellWhateverTheNumbering) {
  Problem problem = Wire{.width = 110, .length = 130, .energy = {0.7, 0.1}, .contacts = false}.problem();
  const Cost alone = cost_of(problem, MPI_COMM_SELF);
  const Cost in_order = cost_of(problem, MPI_COMM_WORLD);
  std::vector<Index> place(problem.size);
  std::iota(place.begin(), place.end(), 0);
  std::shuffle(place.begin(), place.end(), std::mt19937(size_of()));
  for (auto* indices : {&problem.a.rows, &problem.a.cols}) {
    for (Index& index : *indices) index = place[index];
  }
  EXPECT_LT(cost_of(problem, MPI_COMM_WORLD).multiply_adds, 1.15 * in_order.multiply_adds);
  // The complement pass is the price of the ranks' independence.
  EXPECT_LT(in_order.multiply_adds, 1.5 * alone.multiply_adds);
}

TEST(SharedAnalysis, DividesTheMemory) {
  const Problem problem =
      Wire{.width = 110, .length = 130, .energy = {0.7, 0.1}, .contacts = false}.problem();
  const Cost alone = cost_of(problem, MPI_COMM_SELF);
  const Cost in_order = cost_of(problem, MPI_COMM_WORLD);
  // The top separator's fronts do not shrink in step with the ranks. On a device this small they take the
  // fullest of seven ranks to 2.07 times its even share.
  const double over_even_share = size_of() < 7 ? 2.0 : 2.2;
  EXPECT_LE(in_order.most_bytes, alone.most_bytes * std::min(1.0, over_even_share / size_of()));
}

TEST(SharedAnalysis, TakesGraphsThatFallApartOrHaveHubs) {
  for (const int hubs : {0, 2}) {
    Problem problem{300};
    for (Index i = 0; i < problem.size; ++i) {
      problem.a.add(i, i, {3.0 + i % 3, 1});
      problem.sigma.add(i, i, {0, 1});
      if (i % 7 != 0 && i < 200) problem.a.add(i, i - 1, 1);
      for (Index hub = 0; hub < hubs; ++hub) problem.a.add(i, 150 * hub, 0.1);
    }
    expect_solved(problem, Reference(problem));
  }
}

TEST(SharedAnalysis, ServesEqualGroups) {
  const int per_group = size_of() % 2 == 0 ? size_of() / 2 : 1;
  const parallel::Communicator all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  const parallel::Communicator group = all.split(rank_in() / per_group);
  const parallel::Communicator alike = all.split(group.rank());
  const Problem problem = Wire{.width = 9, .length = 12, .energy = {0.7 + alike.rank(), 0.01}}.problem();
  const Problem mine = share_of(problem, group.get());
  Solver solver(group.get(), mine.structure(), {.shared_front = 6}, alike.get());
  std::vector<Complex> gless(solver.entries().rows.size());
  solver.factor(mine.a.values);
  solver.lesser(mine.sigma.values, gless);
  EXPECT_LT(error_of(gless, solver.entries(), Reference(problem).gless), 1e-9);
  if (alike.size() == 1) return;
  const Problem other = share_of(Wire{.width = 9, .length = 12 + alike.rank()}.problem(), group.get());
  expect_error(Failure::input, "different structures",
               [&] { Solver(group.get(), other.structure(), {}, alike.get()); });
}

}  // namespace
}  // namespace findgf::testing
