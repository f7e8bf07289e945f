// Phonons and dephasing under the adaptive integral.

#include "support/checks.hpp"
#include "support/dense_born.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Grid;
using transport::Phonon;
using transport::Results;

constexpr double hopping_of_light_mass = 0.0380998212 / 0.1;

Results scattered(const Job& job) {
  return transport::run(MPI_COMM_SELF, job);
}

Job job_on(const Grid& grid, std::array<double, 2> mu, double kelvin, std::vector<Phonon> phonons) {
  Job job{make_device(grid)};
  for (const int lead : {0, 1}) {
    job.device.leads[lead].mu = mu[lead];
    job.device.leads[lead].temperature = kelvin;
  }
  job.phonons = std::move(phonons);
  return job;
}

double off_by(const std::vector<double>& got, const std::vector<double>& expected) {
  double largest = 0;
  double off = got.size() == expected.size() ? 0 : INFINITY;
  for (std::size_t k = 0; k < std::min(got.size(), expected.size()); ++k) {
    largest = std::max(largest, std::abs(expected[k]));
    off = std::max(off, std::abs(got[k] - expected[k]));
  }
  return off > 0 ? off / largest : 0;
}

void expect_within(const Results& got, const Results& expected, double tolerance) {
  EXPECT_LT(off_by(got.density, expected.density), tolerance);
  EXPECT_LT(off_by(got.current, expected.current), tolerance);
  EXPECT_LT(off_by(got.heat_current, expected.heat_current), tolerance);
  EXPECT_EQ(got.warnings, std::vector<std::string>());
}

const std::vector<double> barrier{0, 0.02, 0.06, 0, -0.05};

TEST(DenseBorn, OnRandomDevicesAtRealStrengths) {
  for (unsigned seed = 0; seed < 6; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const auto between = [&](double low, double high) {
      return std::uniform_real_distribution(low, high)(random);
    };
    const std::vector potential{0.0, between(0, 0.1), between(0, 0.1), between(0, 0.05), between(-0.06, 0)};
    const std::array mu{between(0, 0.08), between(-0.1, 0)};
    std::vector<Phonon> phonons{{0.06, between(1e-3, 5e-3), 350},
                                {seed % 2 == 0 ? 0 : 0.03, between(3e-4, 2e-3)}};
    Job job = job_on({{5}, 1, 0.1, potential}, mu, 300, phonons);
    job.dephasing.strength = seed % 3 == 0 ? 1e-3 : 0;
    const Results expected = DenseBorn{potential,   {{hopping_of_light_mass}}, mu, 300, phonons, 0.03,
                                       {-0.5, 0.6}, job.dephasing.strength}
                                 .solve();
    expect_within(scattered(job), expected, 1e-3);
    job.integration = {1e-4};
    const Results got = scattered(job);
    expect_within(got, expected, 1e-4);
    const double power = std::accumulate(got.lattice_power.begin(), got.lattice_power.end(), 0.0);
    EXPECT_NEAR(got.heat_current[0] + got.heat_current[1] + (mu[0] - mu[1]) * got.current[0], power,
                1e-4 * std::abs(power));
  }
}

TEST(DenseBorn, WithKPoints) {
  constexpr double across = 0.012;
  Job job = job_on({{5}, 1, 0.1, barrier}, {0.04, -0.03}, 300, {{0.05, 3e-3}});
  for (SparseMatrix* matrix : {&job.device.hamiltonian, &job.device.leads[0].h00, &job.device.leads[1].h00}) {
    matrix->cells.resize(matrix->values.size());
    for (Index i = 0; i < 2 * matrix->row_count; ++i) {
      matrix->add(i / 2, i / 2, -across);
      matrix->cells.push_back({i % 2 == 0 ? 1 : -1, 0});
    }
  }
  job.kpoints = {{{0, 0}, 1}, {{0.5, 0}, 3}};
  job.dephasing.strength = 5e-4;
  job.integration = {1e-4};
  const std::vector<DenseBorn::Band> bands{{hopping_of_light_mass, -2 * across, 0.25},
                                           {hopping_of_light_mass, 2 * across, 0.75}};
  DenseBorn reference{barrier, bands, {0.04, -0.03}, 300, job.phonons, 0.05, {-0.45, 0.5}, 5e-4};
  expect_within(scattered(job), reference.solve(), 1e-4);
  job.phonons = reference.phonons = {};
  job.observables.heat_current = true;
  const Results dephased = scattered(job);
  expect_within(dephased, reference.solve(), 1e-4);
  EXPECT_GT(dephased.dos.size(), 10);
}

TEST(DenseBorn, WithFreeDirectionsAndOtherValleys) {
  for (const int free : {1, 2}) {
    SCOPED_TRACE(free);
    const std::vector potential{0.0, 0.07, -0.04};
    const Grid grid{{3}, 1.5, 1, potential, free, {{{0.06, 0.3, 0.3}, 2}, {{0.09, 0.1, 0.1}, 1}}};
    const std::vector<Phonon> phonons{{0, 2e-3}, {.energy = 0.06, .strength = 4e-3, .valleys = "other"}};
    const auto band = [](double mass, int valley, double degeneracy, double free_mass) {
      return DenseBorn::Band{0.0380998212 / (mass * 2.25), 0, 1, valley, degeneracy, free_mass};
    };
    const DenseBorn reference{potential,     {band(0.06, 0, 2, 0.3), band(0.09, 1, 1, 0.1)},
                              {0.03, -0.04}, 300,
                              phonons,       0.06,
                              {-0.3, 0.43},  0,
                              free,          1.5};
    expect_within(scattered(job_on(grid, reference.mu, 300, phonons)), reference.solve(), 1e-3);
  }
}

TEST(DenseBorn, GivesTheChargeOfPoissonsPotential) {
  transport::Poisson poisson{{{6}, 1, 0.1, {0, 0, 0.05, 0.05, 0, 0}, 2}, {11.7}, {5e18}};
  poisson.tolerance = 1e-6;
  Job job = job_on(poisson.grid, {0, -0.04}, 300, {{0.06, 0.1}});
  job.poisson = poisson;
  const Results got = scattered(job);
  ASSERT_TRUE(got.poisson && got.poisson->is_reached);
  std::vector<double> potential = got.potential;
  for (std::size_t i = 0; i < potential.size(); ++i) potential[i] += poisson.grid.potential[i];
  const DenseBorn reference{potential,
                            {{.t = hopping_of_light_mass, .free_mass = 0.1}},
                            {0, -0.04},
                            300,
                            job.phonons,
                            0.06,
                            {-0.5, 0.4},
                            0,
                            2};
  const Results expected = reference.solve();
  EXPECT_LT(off_by(got.current, expected.current), 1e-3);
  for (std::size_t i = 0; i < 6; ++i) {
    const std::vector<double>& u = got.potential;
    const double curvature = u[i > 0 ? i - 1 : 0] + u[std::min<std::size_t>(i + 1, 5)] - 2 * u[i];
    EXPECT_NEAR(5e-3 - 11.7 * curvature / 18.09512817, expected.density[i],
                1e-3 * std::ranges::max(expected.density));
  }
}

TEST(FaintPhonons, ChangeNothing) {
  for (const auto& [free, dephasing, kelvin] :
       {std::tuple(0, 0.0, 300), {0, 2e-3, 0}, {1, 2e-3, 300}, {1, 0, 0}, {2, 0, 77}}) {
    SCOPED_TRACE(::testing::Message() << free << " " << dephasing << " " << kelvin);
    for (const double drain : {0.03, 0.06}) {
      // A well holds a state below both leads' bands. Under bias, any phonon would decide how full that is.
      const double well = drain == 0.06 ? -0.25 : 0.03;
      Job job = job_on({{4}, 1, 0.1, {0, well, 0.03, -0.02}, free}, {0.06, drain}, kelvin, {});
      job.dephasing.strength = dephasing;
      job.observables = {
          .density = drain == 0.06 || dephasing == 0, .bond_current = false, .heat_current = true};
      const Results bare = scattered(job);
      job.phonons = {{0.06, 1e-13, 1.0 * kelvin}};
      expect_within(scattered(job), bare, 1e-3);
    }
  }
}

TEST(FaintPhonons, LeaveANearlyEmptyBandItsDigits) {
  for (const auto& [mu, kelvin] : {std::pair(-0.8, 300), {-0.01, 4}}) {
    Job job = job_on({{4}, 1, 0.1}, {mu, mu - 0.002}, kelvin, {});
    job.observables.heat_current = true;
    const Results bare = scattered(job);
    job.phonons = {{0.002, 1e-14, 1.0 * kelvin}};
    expect_within(scattered(job), bare, 1e-3);
  }
}

TEST(Scattering, WarnsOfWhatItCannotKnowOfABoundLevel) {
  const Grid well{{4}, 1, 0.1, {0, -0.25, -0.25, 0}};
  EXPECT_TRUE(warns_of(scattered(job_on(well, {0, 0}, 300, {{0, 1e-14}})), "from half to all of a state"));
  EXPECT_TRUE(
      warns_of(scattered(job_on(well, {0.05, -0.3}, 300, {{0, 1e-3}})), "to settle their occupation"));
}

TEST(Scattering, WarnsOfALevelThatALongChainOfPhononsFeeds) {
  const auto is_doubted = [](double depth, double lattice) {
    const double mu = 0.2 - std::hypot(0.19, depth);  // just above the level
    Job job = job_on({{3}, 2, 0.1, {0, depth, 0}}, {mu, mu}, 77, {{0.02, 1e-4, lattice}});
    job.dephasing.strength = 1e-4;
    for (int k = 0; k < 70; ++k) job.energies.push_back(-0.4487 + 0.01 * k);
    return warns_of(scattered(job), "to settle their occupation");
  };
  EXPECT_TRUE(is_doubted(-0.4, 400));
  EXPECT_FALSE(is_doubted(-0.4, 77));  // in equilibrium its occupation is known
  EXPECT_FALSE(is_doubted(-0.1, 400));
}

TEST(Scattering, AWarmLatticeHeatsColdLeads) {
  for (const double drain : {0.02, -0.1}) {
    const Results got = scattered(job_on({{6}, 2, 0.067}, {0.02, drain}, 4, {{0.036, 2e-3}}));
    EXPECT_EQ(got.warnings, std::vector<std::string>());
    EXPECT_LT(got.heat_current[1], 0);
    EXPECT_NEAR(got.current[0], -got.current[1], 1e-10);
  }
}

TEST(Scattering, AtZeroKelvinTheCurrentRisesSmoothly) {
  Job job = job_on({{5}, 1, 0.1, barrier}, {0.1, 0}, 0, {{0.02, 2e-3, 0}});
  job.observables = {.density = false, .bond_current = false};
  for (int k = 0; k < 6; ++k) job.device.leads[1].mu_sweep.push_back(0.07 - 1.3e-4 * k);
  const Results got = scattered(job);
  const auto rise = [&](int k) { return got.bias_points[k].current[0] - got.bias_points[k - 1].current[0]; };
  for (int k = 2; k < 6; ++k) EXPECT_NEAR(rise(k) / rise(k - 1), 1, 0.01);
  EXPECT_EQ(got.warnings, std::vector<std::string>());
}

TEST(Scattering, ACurrentTakesOnlyTheEnergiesNearTheWindow) {
  Job job = chain_job(3, {});
  job.device.leads[0].mu = 0.1;
  job.observables = {.transmission = false, .dos = false, .density = false, .bond_current = false};
  for (int k = 0; k < 30; ++k) job.phonons.push_back({0.02 + 0.0017317 * k, 2e-3});
  const Results got = scattered(job);
  ASSERT_TRUE(got.integration);
  EXPECT_LT(got.integration->points, 5000);
  EXPECT_GT(got.integration->energy.front(), -0.5);
  EXPECT_TRUE(mentions(got.notes, "is shared between the two nearest multiples"));
  EXPECT_EQ(got.warnings, std::vector<std::string>());
}

TEST(Scattering, APhononThatIsSharedBetweenTwoStepsMeetsTheTolerance) {
  Job job = job_on({{5}, 1, 0.1, barrier}, {0.04, -0.05}, 300, {{0.03, 2e-3}, {0.041, 2e-3}});
  job.observables.bond_current = false;
  const Results shared = scattered(job);
  EXPECT_TRUE(mentions(shared.notes, "is shared"));
  job.integration = {2e-5};
  const Results exact = scattered(job);
  EXPECT_FALSE(mentions(exact.notes, "is shared"));
  expect_within(shared, exact, 1e-3);
}

TEST(Scattering, ADeformationPotentialStandsForItsStrength) {
  // Ξ² kT / (ρ v² V) and ħ D₀² / (2 ρ ω V), worked out in SI units.
  constexpr double e = 1.602176634e-19;
  constexpr double hbar = 1.054571817e-34;
  constexpr double mass = 2330 * 8e-27;
  const double acoustic = 81 * 1.380649e-23 * 300 / (mass * 9000 * 9000);
  const double optical = hbar * std::pow(110e9, 2) / (2 * mass * 0.06 * e / hbar);
  Job job = job_on({{3}, 2, 0.1}, {0.05, 0}, 300, {{0, acoustic}, {0.06, optical}});
  const Results expected = scattered(job);
  job.phonons = {{.deformation_potential = 9, .mass_density = 2330, .sound_velocity = 9000},
                 {.energy = 0.06, .deformation_potential = 110, .mass_density = 2330}};
  expect_within(scattered(job), expected, 1e-6);
  Scratch scratch;
  expect_within(scattered(transport::read_job(MPI_COMM_SELF, save_device(job, scratch.path()))), expected,
                1e-6);
}

TEST(Scattering, RefusesModesThatMakeNoSense) {
  const auto expect_refused = [](std::vector<Phonon> phonons, const std::string& words) {
    expect_error(Failure::input, words, [&] { scattered(job_on({{3}, 2, 0.1}, {0.05, 0}, 300, phonons)); });
  };
  expect_refused({{1e-300, 1e-3}, {0.03, 1e-3}}, "is 0 for an elastic mode");
  expect_refused({{0.03, 1e6}}, "far more than the bands are wide");
  expect_refused({{1e300, 1e-3}}, "its energy is in eV");
  expect_refused({{1e-4, 1e-9}, {30, 1e-3}}, "which is the limit");
  expect_refused({{.energy = 0.03, .strength = 1e-3, .valleys = "other"}}, "no other [[valley]]");
  expect_refused({{.energy = 0.03, .strength = 1e-3, .valleys = "all"}}, "must be \"same\" or \"other\"");
  expect_refused({{.deformation_potential = 9, .mass_density = 2.33, .sound_velocity = 9000}},
                 "mass_density must be");
  expect_refused({{.deformation_potential = 9, .mass_density = 2330}}, "needs phonon.sound_velocity");
  expect_refused({{.strength = 1, .deformation_potential = 9}}, "cannot stand beside");
  Job matrices = chain_job(2, {});
  matrices.phonons = {{.energy = 0.06, .deformation_potential = 110, .mass_density = 2330}};
  expect_error(Failure::input, "only for a grid", [&] { scattered(matrices); });
}

TEST(Scattering, ConvergesOnRandomDevicesWithBoundStates) {
  for (unsigned seed = 0; seed < 25; ++seed) {
    SCOPED_TRACE(seed);
    std::vector<double> energies;
    for (int k = 0; k < 120; ++k) energies.push_back(-0.2987 + 0.005 * k);
    const double kelvin = std::array{0, 77, 300}[seed % 3];
    Job job = job_on({{5}, 2, 0.1}, {0.1, 0.05}, kelvin,
                     {{0.005 * (3 + seed % 10), 1e-5 * (1 + 3 * seed), kelvin}});
    add_disorder(job, 0.4, seed);
    job.energies = energies;
    const Results got = scattered(job);
    EXPECT_LT(got.conservation_error.value_or(1), 1e-5);
  }
}

TEST(Dephasing, ConvergesOnTwoDotsWithNearlyOneLevel) {
  std::vector<double> energies;
  for (int k = 0; k < 400; ++k) energies.push_back(-1.01 + 5e-5 * k);
  Job job = chain_job(5, energies);
  SparseMatrix& h = job.device.hamiltonian = {5, 5, {3, 4}, {3, 4}, {-1.0, -1.0003}};
  for (const auto& [i, j, value] : {std::tuple(0, 1, -1.0), {1, 2, -1}, {2, 3, 0.02}, {1, 4, 0.02}})
    hop(h, i, j, value);
  job.device.leads[1].coupling.rows = {2};
  job.dephasing.strength = 1e-5;
  job.observables.ldos = true;
  const Results got = scattered(job);
  // The causal solution has a positive DOS on every site, and no level higher than a semicircle's.
  EXPECT_GT(std::ranges::min(got.ldos), 0);
  EXPECT_LT(std::ranges::max(got.ldos), 1 / (std::numbers::pi * std::sqrt(1e-5)));
  EXPECT_GT(std::ranges::max(got.ldos), 0.8 / (std::numbers::pi * std::sqrt(1e-5)));
}

TEST(Dephasing, WithTwoEqualKPointsIsThatOfOne) {
  std::vector<double> energies;
  for (int k = 0; k < 60; ++k) energies.push_back(-2.195 + 0.01 * k);
  Job job = chain_job(10, energies);
  job.device.leads[0].mu = -1.9;
  job.device.leads[1].mu = -1.95;
  job.dephasing.strength = 0.01;
  const Results one = scattered(job);
  job.kpoints = transport::kpoint_mesh(2);
  expect_same_results(scattered(job), one, 1e-7);
}

}  // namespace
}  // namespace findgf::testing
