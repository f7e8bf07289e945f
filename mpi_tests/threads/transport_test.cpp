#include <thread>

#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

Results run_on(int threads, const Job& job, transport::RunOptions options = {}) {
  options.solver.threads = threads;
  return transport::run(MPI_COMM_WORLD, job, options);
}

/// On one rank the sums are in one order, and so to the bit.
void expect_threads_change_nothing(const Job& job, const transport::RunOptions& options = {}) {
  const Results expected = run_on(1, job, options);
  const Results got = run_on(3, job, options);
  ASSERT_EQ(transport::points_of(got).size(), transport::points_of(expected).size());
  for (std::size_t k = 0; k < transport::points_of(got).size(); ++k)
    expect_same_results(transport::points_of(got)[k], transport::points_of(expected)[k],
                        size_of() == 1 ? 0 : 1e-7);
}

std::vector<double> energies(int count, double first, double step) {
  std::vector<double> list;
  for (int k = 0; k < count; ++k) list.push_back(first + step * k);
  return list;
}

TEST(ThreadedTransport, OfSpectraAndIntegrals) {
  Job job = three_terminal_job(0.2, energies(30, -1, 0.07));
  job.observables.ldos = job.observables.shot_noise = true;
  expect_threads_change_nothing(job);
  expect_threads_change_nothing(job, {.energy_groups = 1});
  job = armchair_job(5, 2, {-0.1, 0, 0.1, 0.2});  // with a pole
  job.device.leads[0].mu_sweep = {0.05, 0.1};
  job.integration = {1e-3};
  expect_threads_change_nothing(job);
}

TEST(ThreadedTransport, WithKPointsAnOverlapAndDephasing) {
  Job job = random_sheet(3, false, 2);
  job.kpoints = transport::kpoint_mesh(5);
  job.observables.transmission_k = true;
  expect_threads_change_nothing(job);
  job.dephasing.strength = 1e-3;
  expect_threads_change_nothing(job);
}

TEST(ThreadedTransport, WithSpinAndHolesAtZeroKelvin) {
  Job job = random_sheet(5, false, 2);
  job.kpoints = transport::kpoint_mesh(3);
  add_exchange(job.device);
  std::vector<Lead>& leads = job.device.leads;
  for (Lead& lead : leads) lead.temperature = 0;
  leads[0].name = "electrons";
  leads[0].mu = 0.1;
  leads[1].mu = 0;
  leads[1].holes_of = "electrons";
  job.integration = {1e-2};
  job.observables.density = false;
  expect_threads_change_nothing(job);
}

TEST(ThreadedTransport, WithPhononsAndValleys) {
  Job job{transport::make_device(
      {{4}, 1, 1, {0, 0.03, 0.01, 0}, 0, {{{0.4, 0.2, 0.2}, 1}, {{0.3, 0.5, 0.3}, 2}}})};
  job.device.leads[0].mu = 0.08;
  job.phonons = {{0.12, 1e-4}};
  job.energies = energies(12, -0.11, 0.04);
  const Scratch scratch;
  expect_threads_change_nothing(job, {scratch.path()});
  job.energies = {0.05};
  job.integration = {1e-2};
  expect_threads_change_nothing(job);
}

TEST(ThreadedTransport, WithPoisson) {
  transport::Poisson poisson{{{6, 2}, 1, 0.3, {}, 1}, {11.7}, {5e19}};
  poisson.tolerance = 1e-3;
  Job job{transport::make_device(poisson)};
  job.poisson = poisson;
  job.device.leads[0].mu = 0.42;
  job.device.leads[1].mu = 0.4;
  job.integration = {1e-3};
  expect_threads_change_nothing(job);
}

TEST(ThreadedTransport, GivesOnePointAllTheThreads) {
  Job job = strip_job(60, 70, 0, {-2.9});
  add_disorder(job, 0.3, 1);
  expect_threads_change_nothing(job);
}

TEST(ThreadedTransport, StopsOnTheCallingThreadAndResumes) {
  const Job job = three_terminal_job(0.2, energies(600, -1, 0.003));
  const Scratch scratch;
  const std::thread::id caller = std::this_thread::get_id();
  const auto stop_soon = [&](const transport::Progress& progress) {
    EXPECT_EQ(std::this_thread::get_id(), caller);
    return progress.done < 10;
  };
  expect_error(Failure::stopped, "",
               [&] { run_on(3, job, {.output = scratch.path(), .progress = stop_soon}); });
  const Results resumed = run_on(2, job, {scratch.path(), /*resume=*/true});
  EXPECT_GE(resumed.energies_resumed, 10);
  expect_same_results(resumed, run_on(1, job), 1e-12);
}

TEST(ThreadedTransport, EndsInAnyThreadsError) {
  Job job = three_terminal_job(0.2, energies(20, -1, 0.1));
  job.dephasing = {0.5, 1e-12, 2};
  expect_error(Failure::numerical, "has not converged", [&] { run_on(3, job); });
}

}  // namespace
}  // namespace findgf::testing
