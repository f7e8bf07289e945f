// The biases of a sweep with no Poisson and no scattering share their points.

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

Job random_job(unsigned seed) {
  std::mt19937 random(seed);
  const auto one_of = [&](std::initializer_list<double> values) {
    return values.begin()[random() % values.size()];
  };
  Job job;
  if (seed % 3 == 0) {
    job.device = make_device(transport::Grid{{5},
                                             1,
                                             1,
                                             {0, 0.1, -0.15, 0.05, 0},
                                             static_cast<int>(one_of({0, 1, 2})),
                                             {{{0.2, 0.3, 0.4}, 2}, {{0.5, 0.2, 0.2}, 1}}});
  } else {
    job = strip_job(2, 3, one_of({0, 0.3}), {});
    add_disorder(job, 1.5, seed);
  }
  if (seed % 3 == 1) {
    job.device.leads.push_back({"probe", {1, 1}, {1, 1, {0}, {0}, {-2.0}}, {6, 1, {2}, {0}, {-0.5}}});
    job.device.leads[2].coupling_overlap = {6, 1, {2}, {0}, {one_of({0, 0.1})}};
  }
  if (seed % 3 == 2) {
    SparseMatrix& h = job.device.hamiltonian;
    h.cells.resize(h.values.size());
    hop(h, 2, 3, 0.2);
    h.cells.insert(h.cells.end(), {{1, 0}, {-1, 0}});
    job.kpoints = transport::kpoint_mesh(2);
  }
  const double middle = seed % 3 == 0 ? one_of({0.1, -0.2}) : one_of({-0.9, -2.95, 0.3});
  const double kelvin = one_of({0, 4, 77, 300});
  for (Lead& lead : job.device.leads)
    std::tie(lead.mu, lead.temperature) = std::pair(middle, one_of({kelvin, kelvin, kelvin, 150}));
  job.device.leads[1].mu_sweep = {middle, middle + 1e-4, middle - 0.15, middle + 0.2};
  if (seed % 5 == 0) job.device.leads[0].mu_sweep = {middle, middle + 0.03};
  job.observables.heat_current = job.observables.spectral_density = job.observables.ldos = true;
  job.observables.thermoelectric = job.device.leads[0].temperature > 10;
  for (int k = 0; k < 9; ++k) job.energies.push_back(middle - 0.213 + 0.05 * k);
  if (seed % 4 != 3) job.integration = {1e-6};
  return job;
}

Job at_bias(Job job, const transport::Bias& bias) {
  for (std::size_t k = 0; Lead & lead : job.device.leads)
    std::tie(lead.mu, lead.mu_sweep) = std::pair(bias.mu[k++], std::vector<double>());
  if (job.integration) job.integration->tolerance = 1e-9;
  return job;
}

TEST(SharedPoints, GiveEachBiasWhatItsOwnRunGives) {
  const char* wanted = std::getenv("FINDGF_SEEDS");
  const int seeds = wanted != nullptr ? std::stoi(wanted) : size_of() == 1 ? 18 : 3;
  for (int seed = 10 * size_of(); seed < 10 * size_of() + seeds; ++seed) {
    SCOPED_TRACE(seed);
    const Job job = random_job(seed);
    const Results swept = transport::run(MPI_COMM_WORLD, job, {.energy_groups = 1 + seed % size_of()});
    for (std::size_t k = rank_in(); k < swept.bias_points.size(); k += size_of()) {
      SCOPED_TRACE(k);
      const Results& got = swept.bias_points[k];
      Results alone = transport::run(MPI_COMM_SELF, at_bias(job, got.bias));
      alone.bond_from = alone.bond_to = {};
      expect_same_results(got, alone, job.integration ? std::max(1e-6, got.integration->error) : 1e-9);
    }
  }
}

TEST(SharedPoints, AreFewerThanThoseOfSeparateRuns) {
  for (const double kelvin : {300, 4}) {
    Job job = strip_job(3, 6, 0, {});
    add_disorder(job, 0.5, 1);
    for (Lead& lead : job.device.leads) std::tie(lead.mu, lead.temperature) = std::pair(-1.5, kelvin);
    job.device.leads[1].mu = -2;
    const auto points = [&](bool with_density, int values) {
      Job own = job;
      own.observables.density = with_density;
      for (int k = 1; k <= values; ++k) own.device.leads[1].mu_sweep.push_back(-1.5 - 0.05 * k);
      const Results results = transport::run(MPI_COMM_WORLD, own);
      return (values > 0 ? results.bias_points[0] : results).integration->points;
    };
    EXPECT_LT(points(false, 10), 1.5 * points(false, 0));
    // One bias fills its states from a few poles, and a cold sweep resolves an edge at each of its values.
    EXPECT_LT(points(true, 10), (kelvin > 100 ? 1.5 : 2.5) * points(true, 0));
  }
}

TEST(SharedPoints, AreKeptOneByOneAndServeOtherBiases) {
  Job job = three_terminal_job(0.2, {});
  for (int k = 0; k < 20; ++k) job.energies.push_back(-1 + 0.07 * k);
  job.observables.spectral_density = true;
  job.device.leads[1].mu_sweep = {0, -0.2};
  Scratch scratch;
  transport::RunOptions options{.output = scratch.path(), .energy_groups = 1};
  options.progress = [](const transport::Progress& progress) { return progress.done < 7; };
  expect_error(Failure::stopped, "stopped", [&] { transport::run(MPI_COMM_WORLD, job, options); });
  job.device.leads[1].mu_sweep = {0.3, -0.2, -0.5};
  const Results resumed = transport::run(MPI_COMM_WORLD, job, {.output = scratch.path(), .resume = true});
  EXPECT_EQ(resumed.energies_resumed, 7);
  for (const Results& point : resumed.bias_points)
    expect_same_results(point, transport::run(MPI_COMM_SELF, at_bias(job, point.bias)), 1e-10);
}

}  // namespace
}  // namespace findgf::testing
