#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

/// Its slices are too large for a dense solver, and too many for one run of them.
transport::Grid leaning_wire(int modes) {
  transport::Grid grid{{14, 8, 9}, 0.6, 0.3};
  for (int node = 0; node < 14 * 72; ++node)
    grid.potential.push_back(std::exp(-std::pow(node / 72 - 6, 2) / 9) *
                             (0.02 + 0.002 * (node % 9)));  // NOLINT(*-division)
  grid.modes = modes;
  return grid;
}

TEST(ModeSpace, GivesOnAnyGroupsWhatRealSpaceGives) {
  for (const int kind : {0, 1, 2, 3}) {
    const double dephasing = kind == 2 ? 1e-4 : 0;
    const auto job_with = [&](int modes) {
      Job job{make_device(leaning_wire(modes)), {0.11, 0.13, 0.15}};
      job.device.leads[0].mu = 0.12;
      job.dephasing.strength = dephasing;
      job.observables.bond_current = kind != 0;
      if (kind == 3) job.phonons = {{.energy = 0.02, .strength = 1e-4}};
      return job;
    };
    const transport::Results alone = run_alone(job_with(8));
    const double error = alone.mode_error.value_or(0);
    const std::vector<double> exact = run_alone(job_with(0)).density;
    for (std::size_t node = 0; node < exact.size(); ++node)
      ASSERT_NEAR(alone.density.at(node), exact[node], error * std::ranges::max(exact));
    EXPECT_EQ(error < 1e-3, dephasing == 0);
    for (const int groups : {0, 1})
      expect_same_results(transport::run(MPI_COMM_WORLD, job_with(8), {.energy_groups = groups}), alone,
                          1e-6);
  }
}

TEST(ModeSpace, HasTheBroadeningOfRealSpace) {
  const auto job_with = [](int modes, double eta) {
    transport::Grid grid{{8, 5}, 1, 0.3};
    for (int node = 0; node < 40; ++node) grid.potential.push_back(0.03 * std::sin(node * node));
    grid.modes = modes;
    Job job{make_device(grid), {0.02, 0.06, 0.1, 0.14, 0.18, 0.22}};
    job.device.eta = job.device.leads[1].eta = eta;
    return job;
  };
  const transport::Results found = transport::run(MPI_COMM_WORLD, job_with(5, 2e-3));
  const transport::Results expected = run_alone(job_with(0, 2e-3));
  expect_alike(found.transmission, expected.transmission, 1e-9);
  expect_alike(found.dos, expected.dos, 1e-9);
  EXPECT_LT(transmission(found, 2), 0.95 * transmission(run_alone(job_with(5, 0)), 2));
}

}  // namespace
}  // namespace findgf::testing
