#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

constexpr double gap = 1e-3;
constexpr double barrier = 0.5;  // Z
constexpr double two_channels = 2 * transport::conductance_unit;

/// A half-filled chain, which is normal on the left and superconducting on the right.
Job junction(double voltage) {
  Job job = periodic_job({2, 2}, {2, 2, {0, 1}, {0, 1}, {-1, 1}}, 1, {});
  job.device.hamiltonian = {2, 2, {0, 1}, {0, 1}, {2 * barrier, -2 * barrier}};
  hop(job.device.leads[1].h00, 0, 1, gap);
  for (Lead& lead : job.device.leads) lead.temperature = 0;
  job.device.leads[0].mu = voltage;
  const std::array<SparseMatrix, 2> blocks{{{2, 1, {0}, {0}, {1}}, {2, 1, {1}, {0}, {1}}}};
  const std::vector<Lead> parts = transport::split_lead(job.device.leads[0], blocks);
  job.device.leads = {parts[0], parts[1], job.device.leads[1]};
  job.device.leads[1].holes_of = "left.0";
  job.integration = {1e-6};
  return job;
}

/// Blonder, Tinkham and Klapwijk's, in units of 2e²/h.
double btk_conductance(double energy) {
  const double w = 1 + 2 * barrier * barrier;
  const double x = std::abs(energy) / gap;
  return x < 1 ? 2 / (x * x + (1 - x * x) * w * w) : 2 * x / (x + w * std::sqrt(x * x - 1));
}

double btk_current(double voltage) {
  constexpr int steps = 100000;
  double sum = 0;
  for (int k = 0; k < steps; ++k) sum += btk_conductance(voltage * (k + 0.5) / steps);
  return two_channels * sum * voltage / steps;
}

TEST(Holes, GiveAJunctionTheCurrentOfBtk) {
  // The formula leaves out terms of the order of the gap over the hopping.
  Job job = junction(0);
  job.device.leads[0].mu_sweep = {0.5 * gap, -0.5 * gap, 3 * gap};
  const Scratch scratch;
  if (scratch.comm().is_root()) transport::save_device(job, scratch.path());
  MPI_Barrier(MPI_COMM_WORLD);
  const Results results =
      transport::run(MPI_COMM_WORLD, transport::read_job(MPI_COMM_WORLD, scratch.path() / "device.toml"));
  ASSERT_EQ(results.bias_points.size(), 3);
  for (const Results& point : results.bias_points) {
    EXPECT_EQ(point.bias.mu[1], -point.bias.mu[0]);
    EXPECT_NEAR(point.current[0] / btk_current(point.bias.mu[0]), 1, 1e-3);
    EXPECT_NEAR(point.linear_conductance.value_or(0) / two_channels, btk_conductance(0), 1e-3);
  }
}

TEST(Holes, OfBothSpinsMoveTogether) {
  // The orbitals are e↑, e↓, h↑ and h↓, and a singlet turns e↑ into h↓.
  Job job = periodic_job({4, 4}, {4, 4, {0, 1, 2, 3}, {0, 1, 2, 3}, {-1, -1, 1, 1}}, 1, {0});
  std::vector<SparseMatrix> blocks;
  for (Index k = 0; k < 4; ++k) {
    job.device.hamiltonian.add(k, k, k < 2 ? 2 * barrier : -2 * barrier);
    blocks.push_back({4, 1, {k}, {0}, {1}});
  }
  hop(job.device.leads[1].h00, 0, 3, gap);
  hop(job.device.leads[1].h00, 1, 2, -gap);
  for (Lead& lead : job.device.leads) lead.temperature = 0;
  job.device.leads[0].mu_sweep = {0.3 * gap, 0.7 * gap};
  job.spin_degeneracy = 1;
  job.integration = {1e-6};
  EXPECT_TRUE(mentions(transport::run(MPI_COMM_WORLD, job).notes, "looks like electrons with their holes"));

  std::vector<Lead> leads = transport::split_lead(job.device.leads[0], blocks);
  leads[2].holes_of = "left.0";
  leads[3].holes_of = "left.1";
  leads.push_back(job.device.leads[1]);
  job.device.leads = leads;
  const Results results = transport::run(MPI_COMM_WORLD, job);
  ASSERT_EQ(results.bias_points.size(), 2);
  for (const Results& point : results.bias_points) {
    EXPECT_NEAR((point.current[0] + point.current[1]) / btk_current(point.bias.mu[0]), 1, 1e-3);
    for (const std::optional<double>& conductance : {point.conductance, point.linear_conductance})
      EXPECT_NEAR(conductance.value_or(0) / two_channels, btk_conductance(0), 1e-3);
  }
}

TEST(Holes, FollowTheElectronsInACalculator) {
  transport::Calculator calculator(MPI_COMM_WORLD, junction(0));
  calculator.set_chemical_potentials(std::array{0.7 * gap, 5.0, 0.0});
  EXPECT_NEAR(calculator.evaluate().current[0] / btk_current(0.7 * gap), 1, 1e-3);
}

TEST(Holes, AreRefusedOrRemarkedOnWhereTheyCannotBeMeant) {
  const auto expect_refused = [](const std::string& words, auto change) {
    Job job = junction(gap);
    change(job);
    expect_error(Failure::input, words, [&] { transport::run(MPI_COMM_WORLD, job); });
  };
  expect_refused("no lead has that name", [](Job& job) { job.device.leads[1].holes_of = "left"; });
  expect_refused("holds holes itself", [](Job& job) { job.device.leads[1].holes_of = "left.1"; });
  expect_refused("its mu must be 0", [](Job& job) { job.device.leads[2].mu = gap; });
  expect_refused("cannot be combined with dephasing", [](Job& job) { job.dephasing.strength = 1e-6; });
  expect_refused("cannot be combined with phonons", [](Job& job) { job.phonons = {{0.01, 1e-6}}; });
  Job unsaid = junction(gap / 2);
  unsaid.device.leads[1].holes_of.clear();
  EXPECT_TRUE(
      mentions(transport::run(MPI_COMM_WORLD, unsaid).notes, "looks like the holes of lead 'left.0'"));
}

}  // namespace
}  // namespace findgf::testing
