#include <utility>

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;
using transport::RunOptions;

/// What leaves the sites of each contact along bonds is what its lead brings; elsewhere nothing is left.
void expect_conserved_at_every_site(const Job& job, const Results& results, double tolerance) {
  std::vector<double> outflow(job.device.hamiltonian.row_count);
  for (std::size_t k = 0; k < results.bond_current.size(); ++k) {
    outflow[results.bond_from[k]] += results.bond_current[k];
    outflow[results.bond_to[k]] -= results.bond_current[k];
  }
  const double scale = std::abs(results.current[0]);
  EXPECT_GT(scale, 1e-12);
  for (std::size_t lead = 0; lead < job.device.leads.size(); ++lead) {
    double sum = 0;
    for (const Index site : job.device.leads[lead].coupling.rows) sum += std::exchange(outflow[site], 0);
    EXPECT_NEAR(sum, results.current[lead], tolerance * scale);
  }
  for (const double rest : outflow) EXPECT_NEAR(rest, 0, tolerance * scale);
  EXPECT_LT(results.conservation_error.value_or(1), tolerance);
}

TEST(Sweep, OnsagerSymmetry) {
  const Results forth = transport::run(MPI_COMM_WORLD, three_terminal_job(0.3, {-1.1}));
  const Results back = transport::run(MPI_COMM_WORLD, three_terminal_job(-0.3, {-1.1}));
  EXPECT_GT(std::abs(transmission(forth, 0, 2, 0, 3) - transmission(forth, 0, 0, 2, 3)), 1e-3);
  for (std::size_t k = 0; k < 9; ++k)
    EXPECT_NEAR(transmission(forth, 0, k / 3, k % 3, 3), transmission(back, 0, k % 3, k / 3, 3), 1e-11);
}

TEST(Sweep, CurrentIsConservedAtEverySiteInAnyGrouping) {
  for (const double strength : {0.0, 0.1}) {
    Job job = three_terminal_job(0.2, {-0.5, 0.03, -2.2});
    job.dephasing = {strength, 1e-9};
    const Results alone = transport::run(MPI_COMM_SELF, job);
    expect_conserved_at_every_site(job, alone, 1e-9);
    for (const int groups : {0, (size_of() + 2) / 3}) {
      expect_alike(
          transport::run(MPI_COMM_WORLD, job, {.energy_groups = groups, .solver = {.shared_front = 12}}),
          alone, 1e-8);
    }
  }
}

TEST(Sweep, DephasingAtALeadsPole) {
  Job job = armchair_job(5, 3, {0, 1e-4});
  add_disorder(job, 0.4, 1);
  job.dephasing = {0.05, 1e-9};
  job.device.leads[0].mu = 0.1;
  expect_conserved_at_every_site(job, transport::run(MPI_COMM_WORLD, job), 1e-8);
}

TEST(Sweep, DephasingWithNoOpenChannelAndWithoutConvergence) {
  Job job = chain_job(6, {-2.1, -2.05});
  job.dephasing.strength = 0.5;
  job.observables.ldos = job.observables.spectral_density = true;
  job.device.leads[1].mu = -9;
  const Results results = transport::run(MPI_COMM_WORLD, job);
  EXPECT_TRUE(warns_of(results, "no lead has an open channel"));
  EXPECT_GT(results.ldos[2], 0.05);
  EXPECT_NEAR(results.spectral_density[2], results.ldos[2] / 2, 1e-9);
  job.dephasing.max_iterations = 2;
  expect_error(Failure::numerical, "not converged", [&] { transport::run(MPI_COMM_WORLD, job); });
}

TEST(Sweep, TakesFewerGroupsWhenMemoryIsShort) {
  Job job = strip_job(24, 100, 0, {-1, -0.9, -0.8, -0.7, -0.6, -0.5, -0.4});
  job.observables = {true, false, false, false, false};
  RunOptions options;
  int groups = transport::run(MPI_COMM_WORLD, job).energy_groups;
  EXPECT_EQ(groups, size_of());
  options.solver.memory_limit = 5'000'000;
  while (groups > 1 && groups == size_of()) {
    options.solver.memory_limit -= options.solver.memory_limit / 5;
    const Results results = transport::run(MPI_COMM_WORLD, job, options);
    EXPECT_NEAR(transmission(results, 0), 16, 1e-9);
    groups = results.energy_groups;
  }
  options.solver.memory_limit = 600'000;
  expect_error(Failure::memory, "would fit", [&] { transport::run(MPI_COMM_WORLD, job, options); });
}

TEST(Sweep, ABroadenedEnergyHasOneOccupationForBondsAndLeads) {
  // An orbital that nothing touches makes A singular at 0, which is also the step of a cold lead's
  // occupation.
  Job job = chain_job(3, {-0.1, 0, 0.1});
  job.device.hamiltonian.row_count = job.device.hamiltonian.col_count = 4;
  for (Lead& lead : job.device.leads) {
    lead.coupling.row_count = 4;
    lead.temperature = 0;
  }
  job.device.leads[1].mu = -1;
  const Results results = transport::run(MPI_COMM_WORLD, job);
  EXPECT_TRUE(warns_of(results, "broadening"));
  EXPECT_NEAR(results.current[0], 2 * 3.874045865e-5 * 0.1, 1e-12);
  expect_conserved_at_every_site(job, results, 1e-7);
}

TEST(Sweep, AJobInSharesGivesResultsInShares) {
  Job job = three_terminal_job(0.2, {-0.5, 0.03, -2.2});
  job.dephasing = {0.1, 1e-10};
  const Results whole = transport::run(MPI_COMM_SELF, job);
  SparseMatrix& h = job.device.hamiltonian;
  Sparse share = share_of(Sparse{h.rows, h.cols, h.values});
  h = {h.row_count, h.col_count, std::move(share.rows), std::move(share.cols), std::move(share.values)};
  job.is_share = true;
  const parallel::Communicator all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  for (const int groups : {1, 0}) {
    Results results = transport::run(MPI_COMM_WORLD, job, {.energy_groups = groups});
    EXPECT_EQ(results.first_orbital, all.sum_before(std::ssize(results.density)));
    EXPECT_LE(results.density.size(), 35 / size_of() + 1);
    results.density = all.all_gather_lists<double>(results.density);
    results.bond_current = all.all_gather_lists<double>(results.bond_current);
    EXPECT_EQ(all.all_gather_lists<Index>(results.bond_to), whole.bond_to);
    expect_alike(results, whole, 1e-8);
  }
}

}  // namespace
}  // namespace findgf::testing
