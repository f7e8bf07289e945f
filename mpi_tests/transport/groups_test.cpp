// What the groups of ranks do side by side, beside the points.

#include <set>

#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/evaluator/spectrum_floor.hpp"
#include "transport/loops/request.hpp"

namespace findgf::testing {
namespace {

/// A square lattice, one site wide, whose neighbours across overlap by `overlap`.
Job square_sheet(int kpoints, double overlap) {
  Job job = chain_job(4, {});
  const auto add_across = [](SparseMatrix& matrix, double at_home, double across) {
    matrix.cells.resize(matrix.values.size());
    for (Index i = 0; i < matrix.row_count; ++i) {
      for (const int cell : {-1, 0, 1}) {
        matrix.add(i, i, cell == 0 ? at_home : across);
        matrix.cells.push_back({cell, 0});
      }
    }
  };
  add_across(job.device.hamiltonian, 0, -1);
  add_across(job.device.overlap = {4, 4}, 1, overlap);
  for (Lead& lead : job.device.leads) add_across(lead.h00, 0, -1);
  job.kpoints = transport::kpoint_mesh(kpoints, 1);
  job.integration = {1e-3};
  return job;
}

TEST(Groups, FindOneFloorAtTheBandsBottom) {
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  const Job job = square_sheet(11, 0);
  const transport::Model model(all, job, 1e9);
  const transport::Problem problem{model, model.state, request_of(model, job, /*may_change=*/false)};
  std::set<std::pair<double, int>> bounds;
  for (int count = 1; count <= all.size(); ++count) {
    transport::Groups groups(all, problem, {.energy_groups = count, .solver = {.threads = 1}}, 1 << 30, 100,
                             [] {});
    transport::SpectrumFloor floor(all, groups, {});
    for (const double resolution : {1e-6, 1e-2})
      EXPECT_NEAR(floor.find_within(problem, resolution), -4 - resolution / 2, 0.501 * resolution);
    EXPECT_TRUE(floor.is_below_spectrum(problem, -4.001));
    EXPECT_FALSE(floor.is_below_spectrum(problem, -3.999));
    const auto [energy, factorisations] = floor.find(problem, {&model.state.reservoirs, 1});
    bounds.emplace(energy, factorisations);
  }
  EXPECT_EQ(bounds.size(), 1);
}

TEST(Groups, IntegrateManyKPointsAsOneRankDoes) {
  Job job = square_sheet(9, 0.1);
  job.device.leads[0].mu = 0.2;
  const transport::Results alone = transport::run(MPI_COMM_SELF, job);
  for (const int groups : {size_of(), (size_of() + 1) / 2}) {
    const transport::Results results = transport::run(MPI_COMM_WORLD, job, {.energy_groups = groups});
    ASSERT_TRUE(results.integration && alone.integration);
    EXPECT_EQ(results.integration->energy, alone.integration->energy);
    EXPECT_EQ(results.integration->contour, alone.integration->contour);
    expect_alike(results.density, alone.density, 1e-11);
    expect_alike(results.bond_current, alone.bond_current, 1e-11);
  }
}

TEST(Groups, RefuseAnOverlapThatFailsAtOneKPoint) {
  // 1 − 1.01 cos 2πk is negative only at k = 0.
  expect_error(Failure::input, "not positive definite",
               [] { transport::run(MPI_COMM_WORLD, square_sheet(11, -0.505)); });
}

}  // namespace
}  // namespace findgf::testing
