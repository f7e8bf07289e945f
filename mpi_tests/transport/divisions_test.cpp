// Bias points side by side. These jobs have too few energies for their cores.

#include <fstream>

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

const std::string short_wire = R"(
[grid]
shape = [9, 2]
spacing = 1
effective_mass = 1
free_dimensions = 1
[[lead]]
mu = 0.1
[[lead]]
mu = [0.08, 0.04, 0.0]
[output]
observables = ["transmission", "density", "current", "bond_current"]
per_energy = ["ldos"]
[energy]
min = -0.05
max = 0.3
count = 8
)";
const std::string gated = short_wire + R"(
[poisson]
permittivity = 100
doping = 3e19
tolerance = 1e-7
[[gate]]
name = "gate"
x = [4, 4]
y = [0, 0]
voltage = [-0.3, -0.26]
[integration]
tolerance = 1e-3
)";

/// Poisson's loop takes about a hundred points at a time, so it needs threads to have too many cores.
Options too_many_cores(const Job& job) {
  return {.threads = job.poisson && size_of() > 1 ? 1 + 32 / size_of() : 1};
}

struct DeviceFile {
  explicit DeviceFile(const std::string& text) {
    if (rank_in() == 0) std::ofstream(path) << text;
    MPI_Barrier(MPI_COMM_WORLD);
  }
  Scratch scratch;
  std::filesystem::path path = scratch.path() / "device.toml";
};

void expect_side_by_side(const Results& results, const Results& alone) {
  ASSERT_EQ(results.bias_points.size(), alone.bias_points.size());
  int fewest = size_of();
  for (std::size_t k = 0; k < alone.bias_points.size(); ++k) {
    const Results& point = results.bias_points[k];
    expect_same_results(point, alone.bias_points[k], 1e-7);
    EXPECT_EQ(point.warnings, alone.bias_points[k].warnings);
    EXPECT_EQ(point.bias.mu, alone.bias_points[k].bias.mu);
    fewest = std::min(fewest, point.energy_groups);
  }
  EXPECT_EQ(fewest == size_of(), size_of() == 1);
}

/// As a job that is not in shares has them.
void join_shares(Results& results) {
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  for (Results& point : results.bias_points) {
    for (const transport::Dataset& dataset : transport::all_datasets()) {
      if (!dataset.is_spread()) continue;
      const std::vector<double> share = std::exchange(point.*dataset.member, {});
      const std::size_t rows = dataset.has(transport::Axis::energy) ? point.energy.size() : 1;
      for (std::size_t row = 0, width = share.size() / rows; row < rows; ++row) {
        std::ranges::copy(all.all_gather_lists(std::span(share).subspan(row * width, width)),
                          std::back_inserter(point.*dataset.member));
      }
    }
  }
}

TEST(Divisions, GiveWhatOneRankDoes) {
  const std::string phonons = "[[phonon]]\nenergy = 0.05\nstrength = 1e-4\n[born]\ntolerance = 1e-10\n";
  for (const std::string& text :
       {short_wire + "[dephasing]\nstrength = 1e-4\n", short_wire + phonons, gated}) {
    SCOPED_TRACE(text);
    const DeviceFile file(text);
    const Job job = transport::read_job(MPI_COMM_SELF, file.path);
    const transport::RunOptions options{.solver = too_many_cores(job)};
    const Results alone = transport::run(MPI_COMM_SELF, job);
    expect_side_by_side(transport::run(MPI_COMM_WORLD, job, options), alone);
    Results shares =
        transport::run(MPI_COMM_WORLD, transport::read_job_share(MPI_COMM_WORLD, file.path), options);
    join_shares(shares);
    expect_side_by_side(shares, alone);
  }
}

TEST(Divisions, ServeKPointsSpinAnOverlapAndNoTemperature) {
  Job job = random_sheet(5, /*is_real=*/false, 2);
  add_exchange(job.device);
  job.kpoints = {{{0.1, 0}, 0.5}, {{0.4, 0}, 0.5}};
  job.dephasing = {1e-3, 1e-11};
  job.device.leads[1].mu_sweep = {0.2, 0.3, 0.6};
  for (Lead& lead : job.device.leads) lead.temperature = 0;
  expect_side_by_side(transport::run(MPI_COMM_WORLD, job), run_alone(job));
}

TEST(Divisions, StopAndResume) {
  const DeviceFile file(gated);
  const Job job = transport::read_job(MPI_COMM_SELF, file.path);
  transport::RunOptions options{
      .output = file.scratch.path() / "out", .resume = true, .solver = too_many_cores(job)};
  options.progress = [](const transport::Progress& progress) { return progress.bias_point < 5; };
  expect_error(Failure::stopped, "stopped", [&] { transport::run(MPI_COMM_WORLD, job, options); });
  options.progress = nullptr;
  const Results resumed = transport::run(MPI_COMM_WORLD, job, options);
  expect_side_by_side(resumed, transport::run(MPI_COMM_SELF, job));
  const std::optional<transport::Convergence>& loop = resumed.bias_points[3].poisson;
  EXPECT_TRUE(loop && loop->resumed == loop->iterations);
}

}  // namespace
}  // namespace findgf::testing
