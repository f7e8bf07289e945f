#include <utility>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

using transport::Results;
using transport::RunOptions;

/// A disordered strip in a field, with a third lead on its side.
Job three_terminal_job(double flux, std::vector<double> energies) {
  Job job = strip_job(5, 7, flux, std::move(energies));
  add_disorder(job, 1, 3);
  job.device.leads.push_back({"probe", {1, 1}, {1, 1, {0}, {0}, {-2.0}}, {35, 1, {15}, {0}, {-0.8}}});
  job.device.leads[0].mu = 0.1;
  job.device.leads[2].mu = -1;
  return job;
}

void expect_alike(const Results& got, const Results& expected, double tolerance) {
  for (const auto member : {&Results::transmission, &Results::dos, &Results::density, &Results::current,
                            &Results::bond_current}) {
    ASSERT_EQ((got.*member).size(), (expected.*member).size());
    double largest = 0;
    double off = 0;
    for (std::size_t k = 0; k < (got.*member).size(); ++k) {
      largest = std::max(largest, std::abs((expected.*member)[k]));
      off += std::abs((got.*member)[k] - (expected.*member)[k]);
    }
    EXPECT_LT(off, tolerance * largest);
  }
}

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

TEST(Sweep, ResumesAfterAStopAndDropsATornRecord) {
  Scratch scratch;
  Job job = three_terminal_job(0.2, {});
  for (int k = 0; k < 60; ++k) job.energies.push_back(-1.5 + 0.03 * k);
  RunOptions options{.output = scratch.path(), .resume = true, .energy_groups = 1};
  options.progress = [](const transport::Progress& progress) { return progress.done < 5; };
  expect_error(Failure::stopped, "stopped", [&] { transport::run(MPI_COMM_WORLD, job, options); });
  EXPECT_FALSE(std::filesystem::exists(scratch.path() / "results.h5"));
  const std::filesystem::path file = scratch.path() / "checkpoint/1-0.energies";
  if (rank_in() == 0) std::filesystem::resize_file(file, std::filesystem::file_size(file) - 9);

  options = {.output = scratch.path(), .resume = true};
  const Results resumed = transport::run(MPI_COMM_WORLD, job, options);
  EXPECT_EQ(resumed.energies_resumed, 4);
  expect_alike(resumed, transport::run(MPI_COMM_SELF, job), 1e-10);
  EXPECT_EQ(transport::run(MPI_COMM_WORLD, job, options).energies_resumed, 60);
  job.device.leads[1].temperature += 1;
  expect_error(Failure::input, "the input has changed",
               [&] { transport::run(MPI_COMM_WORLD, job, options); });
}

}  // namespace
}  // namespace findgf::testing
