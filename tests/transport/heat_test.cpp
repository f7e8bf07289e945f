#include <numbers>

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using std::numbers::pi;
using transport::Concern;
using transport::Results;

constexpr double kinetic_unit = 0.0380998212;

Job for_heat(Job job, std::array<double, 2> mu, std::array<double, 2> kelvin) {
  for (const int k : {0, 1})
    std::tie(job.device.leads[k].mu, job.device.leads[k].temperature) = std::pair(mu[k], kelvin[k]);
  job.observables = {.density = false, .bond_current = false, .heat_current = true, .thermoelectric = true};
  if (job.energies.empty()) job.integration = {1e-8};
  return job;
}

std::vector<double> even_energies(double first, double step, int count) {
  std::vector<double> energies;
  for (int k = 0; k < count; ++k) energies.push_back(first + k * step);
  return energies;
}

TEST(Heat, AnOpenChannelHasTheQuantumOfThermalConductance) {
  for (const std::vector<double>& energies : {std::vector<double>(), even_energies(-1, 0.005, 401)}) {
    const Results got =
        transport::run(MPI_COMM_SELF, for_heat(chain_job(3, energies), {0.04, -0.02}, {400, 250}));
    const double conducted = pi * pi / 6 * boltzmann * boltzmann * (400 * 400 - 250 * 250);
    const double joule = 0.06 * 0.06 / 2;
    expect_alike(got.heat_current,
                 {conductance_quantum * (conducted - joule), -conductance_quantum * (conducted + joule)},
                 1e-8);
    EXPECT_NEAR(got.thermal_conductance.value_or(0) /
                    (conductance_quantum * pi * pi / 3 * boltzmann * boltzmann * 400),
                1, 1e-8);
    EXPECT_NEAR(got.seebeck.value_or(1), 0, 1e-12);
    EXPECT_EQ(got.warnings, std::vector<std::string>());
  }
}

// A clean chain's states are plane waves, and so are those of the free directions.
TEST(Heat, CountsTheEnergyOfFreeMotion) {
  constexpr double mass = 0.2;
  constexpr double band = 4 * kinetic_unit / mass;
  for (const auto& [free, mu] : {std::pair(0, -0.2), {1, 0.08}, {1, -0.15}, {2, 0.08}, {2, -0.15}}) {
    SCOPED_TRACE(std::to_string(free) + " at " + std::to_string(mu));
    const Job job = for_heat(Job{make_device(transport::Grid{{3}, 1, mass, {}, free})},
                             {mu + 0.01, mu - 0.01}, {300, 200});
    double heat = 0;
    std::array<double, 3> moments{};
    constexpr int steps = 3000;
    const double dk = std::sqrt(mass / kinetic_unit) / steps;
    for (int j = 0; j < (free > 0 ? steps : 1); ++j) {
      const double k = (j + 0.5) * dk;
      const double states = free == 0 ? 1 : free == 1 ? dk / pi : k * dk / (2 * pi);
      for (int i = 0; i <= 600; ++i) {
        const double weight = conductance_quantum * states * band / 1800 *
                              (i % 600 == 0 ? 1
                               : i % 2 == 1 ? 4
                                            : 2);
        const double excess = band * i / 600 + (free > 0 ? kinetic_unit * k * k / mass : 0) - mu;
        const auto fermi = [&](double shift, double kelvin) {
          return 1 / (1 + std::exp((excess - shift) / (boltzmann * kelvin)));
        };
        heat += weight * (excess - 0.01) * (fermi(0.01, 300) - fermi(-0.01, 200));
        const double window = weight * fermi(0, 300) * (1 - fermi(0, 300)) / (boltzmann * 300);
        moments = {moments[0] + window, moments[1] + window * excess, moments[2] + window * excess * excess};
      }
    }
    const Results got = transport::run(MPI_COMM_SELF, job);
    EXPECT_NEAR(got.heat_current[0] / heat, 1, 3e-6);
    EXPECT_NEAR(got.seebeck.value_or(0) / (-moments[1] / moments[0] / 300), 1, 3e-6);
    EXPECT_NEAR(
        got.thermal_conductance.value_or(0) / ((moments[2] - moments[1] * moments[1] / moments[0]) / 300), 1,
        3e-6);
  }
}

TEST(Heat, AddsUpToTheElectricalPowerAndHasTheCoefficientsOfASmallBias) {
  for (const auto& [free, dephasing] : {std::pair(0, 0.0), {0, 1e-3}, {2, 1e-3}}) {
    Job job{make_device(transport::Grid{{5}, 1, 0.2, {0, 0.05, 0.1, 0.02, 0}, free})};
    job.dephasing = {dephasing, 1e-10};
    const auto at = [&](double mu, double kelvin) {
      return transport::run(MPI_COMM_SELF,
                            for_heat(job, {0.05 + mu, 0.05 - mu}, {300 + kelvin, 300 - kelvin}));
    };
    const Results biased = at(0.04, 50);
    EXPECT_NEAR(biased.heat_current[0] + biased.heat_current[1], -0.08 * biased.current[0],
                1e-7 * std::abs(biased.heat_current[0]));
    const Results electric = at(1e-5, 0);
    const Results thermal = at(0, 0.1);
    const double seebeck = -(thermal.current[0] / 0.2) / (electric.current[0] / 2e-5);
    EXPECT_NEAR(electric.seebeck.value_or(0) / seebeck, 1, 1e-5);
    const double conductance =
        thermal.heat_current[0] / 0.2 - 300 * seebeck * seebeck * electric.current[0] / 2e-5;
    EXPECT_NEAR(electric.thermal_conductance.value_or(0) / conductance, 1, 1e-4);
  }
}

TEST(Heat, FaintPhononsLeaveItAsItWas) {
  Job job = for_heat(chain_job(2, even_energies(-0.5, 0.01, 101)), {0.03, -0.01}, {300, 280});
  job.device.hamiltonian.add(0, 0, 0.2);
  for (Lead& lead : job.device.leads) lead.coupling.values = {-0.7};
  const Results ballistic = transport::run(MPI_COMM_SELF, job);
  job.phonons = {{0.03, 1e-9}};
  const Results faint = transport::run(MPI_COMM_SELF, job);
  expect_alike(faint.heat_current, ballistic.heat_current, 1e-6);
  EXPECT_NEAR(faint.seebeck.value_or(0) / ballistic.seebeck.value_or(0), 1, 1e-4);
  EXPECT_NEAR(faint.thermal_conductance.value_or(0) / ballistic.thermal_conductance.value_or(0), 1, 1e-4);
}

TEST(Observables, ThatCannotBeGivenAreNamed) {
  const auto expect_named = [](const Job& job, const std::string& words) {
    const Results results = transport::run(MPI_COMM_SELF, job);
    EXPECT_TRUE(warns_of(results, words)) << words;
    EXPECT_EQ(results.warning_codes, std::vector{Concern::unavailable}) << words;
  };
  Job job = chain_job(2, {});
  EXPECT_TRUE(transport::run(MPI_COMM_SELF, job).warnings.empty());
  job.observables = {.ldos = true, .shot_noise = true, .eigenvalues = 2};
  expect_named(job, "transmission_eigenvalues, shot_noise, ldos cannot be given: there are no energies");
  job.observables = {.are_chosen = true};
  expect_named(job, "transmission, dos cannot be given");
  job.energies = {0.1};
  expect_named(job, "current, density, bond_current cannot be given: an integral needs more than one energy");
  expect_named(for_heat(chain_job(2, {}), {0.1, 0}, {0, 0}),
               "thermoelectric cannot be given: the first lead is at 0 K");
  expect_named(for_heat(chain_job(2, {}), {-30, -30}, {300, 300}), "no current flows");
  Job swept = for_heat(chain_job(2, {}), {0, 0}, {300, 300});
  swept.device.leads[1].mu_sweep = {0.1, -100};
  expect_named(swept, "with 'right' at -100 eV, thermoelectric cannot be given");
}

}  // namespace
}  // namespace findgf::testing
