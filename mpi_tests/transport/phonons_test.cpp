#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

double fermi(double excess, double kelvin) {
  return 1 / (1 + std::exp(excess / (boltzmann * kelvin)));
}

std::vector<double> even(double first, double step, int count) {
  std::vector<double> energies;
  for (int k = 0; k < count; ++k) energies.push_back(first + k * step);
  return energies;
}

double sum_of(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0);
}

/// A rough wire with two modes, on a grid that holds all its filled states. On few ranks it has dephasing
/// too, which takes many messages.
Job wire(unsigned seed, double drain) {
  Job job{make_device(transport::Grid{{4, 2}, 2, 0.2}), even(-0.21, 0.02, 50), {size_of() < 3 ? 1e-4 : 0}};
  add_disorder(job, 0.03, seed);
  job.device.leads[0].mu = 0.15;
  job.device.leads[1].mu = drain;
  job.phonons = {{0.02, 1e-4}, {0.06, 3e-4}};
  job.born.tolerance = 1e-9;
  return job;
}

TEST(Phonons, InEquilibriumNothingFlowsAndTheFillingIsFermis) {
  Job job = wire(1, 0.15);
  job.observables.ldos = job.observables.spectral_density = true;
  const Results got = transport::run(MPI_COMM_WORLD, job);
  std::vector<double> filled = got.ldos;
  for (std::size_t k = 0; k < filled.size(); ++k) filled[k] *= fermi(job.energies[k / 8] - 0.15, 300);
  expect_alike(got.spectral_density, filled, 1e-8);
  for (const auto member : {&Results::current, &Results::heat_current, &Results::lattice_power}) {
    ASSERT_FALSE((got.*member).empty());
    for (const double value : got.*member) EXPECT_LT(std::abs(value), 1e-15);
  }
}

TEST(Phonons, ConserveCurrentAndEnergyOnAnyGroups) {
  for (const int groups : {0, (size_of() + 1) / 2}) {
    const Job job = wire(2 + groups, 0.05);
    const Results got = transport::run(MPI_COMM_WORLD, job, {.energy_groups = groups});
    const double current = got.current[0];
    EXPECT_NEAR(got.current[1], -current, 1e-7 * current);
    const double power = sum_of(got.lattice_power);
    EXPECT_GT(power, 0.01 * 0.1 * current);
    EXPECT_NEAR(sum_of(got.heat_current) + 0.1 * current, power, 1e-6 * power);
    std::vector<double> through(3);
    for (std::size_t k = 0; k < got.current_profile.size(); ++k)
      through[k % 3] += 0.02 * got.current_profile[k];
    EXPECT_EQ(got.planes, std::vector({1.0, 3.0, 5.0}));
    expect_alike(through, std::vector(3, current), 1e-6);
    if (size_of() > 1) expect_alike(got, transport::run(MPI_COMM_SELF, job), 1e-7);
  }
}

// To first order in D, the power is ħω D ∫ [(N + 1) Gⁿ(E) Gᵖ(E − ħω) − N Gⁿ(E − ħω) Gᵖ(E)] with the bare G.
TEST(Phonons, OneLevelHeatsTheLatticeAsInLowestOrder) {
  constexpr double level = 0.03;
  constexpr double coupling = 0.2;
  constexpr double quantum = 0.05;
  constexpr double strength = 1e-7;
  Job job = chain_job(1, even(-0.6, 0.025, 49));
  job.device.hamiltonian.add(0, 0, level);
  for (const int k : {0, 1}) {
    job.device.leads[k].coupling.values = {-coupling};
    job.device.leads[k].mu = 0.1 - 0.2 * k;
  }
  job.phonons = {{quantum, strength, 400}};
  const auto bare = [&](double energy, double sign) {
    const Complex sigma = coupling * coupling * Complex(energy, -std::sqrt(4 - energy * energy)) / 2.0;
    return -2 * sigma.imag() * (fermi(sign * (energy - 0.1), 300) + fermi(sign * (energy + 0.1), 300)) /
           std::norm(energy - level - 2.0 * sigma);
  };
  const double bose = 1 / std::expm1(quantum / (boltzmann * 400));
  double expected = 0;
  for (const double energy : job.energies) {
    expected += 2 * transport::conductance_unit * 0.025 * quantum * strength *
                ((bose + 1) * bare(energy, 1) * bare(energy - quantum, -1) -
                 bose * bare(energy - quantum, 1) * bare(energy, -1));
  }
  expect_alike(transport::run(MPI_COMM_WORLD, job).lattice_power, {expected}, 1e-4);
}

/// Two valleys with a free direction, under the adaptive integral.
Job sheet_of_valleys() {
  Job job{make_device(
      transport::Grid{{3}, 1.5, 1, {0, 0.04, -0.02}, 1, {{{0.06, 0.3, 0.3}, 2}, {{0.09, 0.1, 0.1}}}})};
  job.device.leads[0].mu = 0.05;
  job.phonons = {{0, 1e-3}, {.energy = 0.1, .strength = 2e-3, .valleys = "other"}};
  job.integration = {1e-2};
  return job;
}

TEST(Phonons, GiveTheSameIntegralsOnAnyGroups) {
  Job plain = wire(2, 0.05);
  plain.energies = {0.1, 0.113};
  plain.dephasing = {};
  plain.phonons = {{0.06, 3e-4}};
  plain.integration = {1e-2};
  for (const Job& job : {plain, sheet_of_valleys()}) {
    const Results alone = transport::run(MPI_COMM_SELF, job);
    const Results got =
        transport::run(MPI_COMM_WORLD, job, {.energy_groups = size_of() < 3 ? 0 : size_of() - 1});
    expect_same_results(got, alone, 1e-6);
    EXPECT_EQ(got.integration.value_or(transport::IntegrationReport()).points,
              alone.integration.value_or(transport::IntegrationReport{-1}).points);
  }
}

TEST(Phonons, ResumeWithTheLaddersThatHaveConverged) {
  const Job job = sheet_of_valleys();
  Scratch scratch;
  const auto stop = [](const transport::Progress& progress) { return progress.done < 3; };
  expect_error(Failure::stopped, "stopped",
               [&] { transport::run(MPI_COMM_WORLD, job, {.output = scratch.path(), .progress = stop}); });
  const Results resumed = transport::run(MPI_COMM_WORLD, job, {scratch.path(), /*resume=*/true});
  EXPECT_GE(resumed.energies_resumed, 3);
  const Results whole = transport::run(MPI_COMM_WORLD, job);
  for (const auto member :
       {&Results::current, &Results::density, &Results::heat_current, &Results::lattice_power})
    expect_alike(resumed.*member, whole.*member, 1e-3);
}

TEST(Phonons, NeedAGridThatSuitsThem) {
  Job job = wire(3, 0.05);
  job.born.tolerance = 1e-3;
  job.phonons = {{0.061, 3e-4}};
  const Results rounded = transport::run(MPI_COMM_WORLD, job);
  EXPECT_TRUE(mentions(rounded.notes, "rounded to 0.06 eV"));
  EXPECT_FALSE(warns_of(rounded, "too short"));
  job.energies = even(0.11, 0.02, 20);
  EXPECT_TRUE(warns_of(transport::run(MPI_COMM_WORLD, job), "too short"));
  job.phonons = {{0.05, 3e-4}};
  expect_error(Failure::input, "over 5 % off", [&] { transport::run(MPI_COMM_WORLD, job); });
  job.energies.push_back(1);
  expect_error(Failure::input, "even energies", [&] { transport::run(MPI_COMM_WORLD, job); });
  job.phonons = {{1e-6, 3e-4}};
  job.energies = even(0, 1e-6, 400000);
  expect_error(Failure::memory, "ladder of 400000 energies",
               [&] { transport::run(MPI_COMM_WORLD, job, {.solver = {.memory_limit = 50'000'000}}); });
}

TEST(Phonons, ThatHaveNotConvergedResumeAtTheirIteration) {
  Job job = wire(4, 0.05);
  const Results whole = transport::run(MPI_COMM_SELF, job);
  Scratch scratch;
  job.born.max_iterations = 4;
  expect_error(Failure::numerical, "raise born.max_iterations",
               [&] { transport::run(MPI_COMM_WORLD, job, {scratch.path()}); });
  job.born.max_iterations = 100;
  const Results resumed = transport::run(MPI_COMM_WORLD, job, {scratch.path(), /*resume=*/true, 1});
  EXPECT_EQ(resumed.born.value_or(transport::Convergence()).resumed, 4);
  expect_alike(resumed, whole, 1e-7);
  const Results again = transport::run(MPI_COMM_WORLD, job, {scratch.path(), /*resume=*/true});
  ASSERT_TRUE(again.born);
  EXPECT_EQ(again.born->iterations, again.born->resumed + 1);
}

}  // namespace
}  // namespace findgf::testing
