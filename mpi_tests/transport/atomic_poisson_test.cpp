#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

/// A chain of dimers over a gate, from a doped lead to a metal. The ranks share its mesh of 20,000 nodes.
Job dimers_over_a_gate() {
  constexpr int sites = 20;
  SparseMatrix dimer{2, 2};
  hop(dimer, 0, 1, -1.4);
  Job job = periodic_job(dimer, {2, 2, {1}, {0}, {-1.0}}, sites / 2, {});
  for (int k = 0; k < sites; ++k) job.device.positions.push_back({0.27 * k, 0.03 * (k % 2), 0});
  job.device.leads[1] = {.mu = -0.1, .orbitals = {sites - 1}, .broadening = 0.5, .offset = -0.2};
  const auto all = transport::Box::whole;
  job.poisson = {.permittivity = {8},
                 .regions = {{.box = {{{{0, 1.7}, all, all}}}, .donors = 0.05}},
                 .gates = {{"gate", {{{{{{2.4, 4}, all, {-0.8, -0.6}}}}}}, 0, {0.2, 0.4}}},
                 .spacing = 0.1,
                 .neutral = {1}};
  job.observables = {.bond_current = false, .valley_density = true};
  return job;
}

TEST(AtomicPoisson, GivesTheSameOnAnyRanksAndAfterAStop) {
  const Job job = dimers_over_a_gate();
  const transport::Results alone = run_alone(job);
  Scratch scratch;
  const auto until = [](const transport::Progress& at) { return at.poisson_iteration < 3; };
  expect_error(Failure::stopped, "stopped", [&] {
    transport::run(MPI_COMM_WORLD, job, {scratch.path(), false, 0, {}, until});
  });
  const transport::Results resumed = transport::run(MPI_COMM_WORLD, job, {scratch.path(), true});
  EXPECT_EQ(resumed.bias_points[0].poisson.value_or(transport::Convergence()).resumed, 2);
  for (const int k : {0, 1}) {
    expect_same_results(resumed.bias_points[k], alone.bias_points[k], 1e-3);
    expect_alike(resumed.bias_points[k].valley_density, resumed.bias_points[k].density, 1e-4);
    EXPECT_NEAR(resumed.bias_points[k].potential.back(), -0.3, 1e-12);
  }
}

}  // namespace
}  // namespace findgf::testing
