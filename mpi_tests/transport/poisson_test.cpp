#include <numbers>

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using std::numbers::pi;
using transport::Box;
using transport::Poisson;
using transport::Results;

constexpr double kinetic_unit = 0.0380998212;

Box box(std::array<double, 2> x, std::array<double, 2> y = Box::whole) {
  return {{x, y, Box::whole}};
}

Job job_of(const Poisson& poisson, double drain = 0) {
  Job job{make_device(poisson)};
  job.poisson = poisson;
  job.device.leads[1].mu = drain;
  job.observables.bond_current = false;
  return job;
}

Poisson resistor() {
  return {{{24}, 1, 0.25, {}, 2}, {11.7}, {2e19}, {{box({10, 13}), 0.0}}};
}

/// A body one node thick between two gates, which are 40 nm long.
Poisson long_channel() {
  Poisson poisson{{{63, 3}, 1, 0.15, {}, 1}, {11.7}, {5e19}, {{box({11, 51}), 0.0}}, {}, 1e-4};
  for (const double y : {0.0, 2.0}) poisson.regions.push_back({box(Box::whole, {y, y}), {}, {}, true});
  poisson.gates = {{"gate", {{box({11, 51}, {0, 0}), -0.35}, {box({11, 51}, {2, 2}), -0.35}}}};
  return poisson;
}

// A chain's states are plane waves, and so are those of the free directions.
TEST(FreeDirections, GiveTheDensityAndTheCurrentOfPlaneWaves) {
  const std::vector<transport::Valley> valleys{{{0.2, 0.9, 0.4}, 2}, {{0.9, 0.2, 0.3}, 1}};
  for (const auto& [free, kelvin] : {std::pair(1, 300.0), {2, 30.0}, {1, 0.0}, {2, 0.0}}) {
    SCOPED_TRACE(std::to_string(free) + " at " + std::to_string(kelvin));
    Job job{make_device(transport::Grid{{3}, 1, 1, {}, free, valleys})};
    const std::array mu{0.1, 0.06};
    for (const int k : {0, 1})
      std::tie(job.device.leads[k].mu, job.device.leads[k].temperature) = std::pair(mu[k], kelvin);
    job.integration = {1e-7};
    const double kt = boltzmann * kelvin;
    double density = 0;
    double current = 0;
    for (const auto& [mass, degeneracy] : valleys) {
      const auto across = [&, &m = mass, dimensions = free](double depth) {
        if (dimensions == 2) {
          const double filled =
              std::max(depth, 0.0) + (kt > 0 ? kt * std::log1p(std::exp(-std::abs(depth) / kt)) : 0);
          return std::sqrt(m[1] * m[2]) * filled / (4 * pi * kinetic_unit);
        }
        double sum = kt > 0 ? 0 : std::sqrt(std::max(depth, 0.0));
        for (int j = 0; j < 50 && kt > 0; ++j)
          sum += 0.02 / (1 + std::exp((std::pow(0.02 * (j + 0.5), 2) - depth) / kt));
        return std::sqrt(m[1] / kinetic_unit) * sum / pi;
      };
      const int steps = kt > 0 ? 2000 : 100000;
      const double t = kinetic_unit / mass[0];
      for (int j = 0; j < steps; ++j) {
        const double k = pi * (j + 0.5) / steps;
        const double left = across(mu[0] - 2 * t * (1 - std::cos(k)));
        const double right = across(mu[1] - 2 * t * (1 - std::cos(k)));
        density += degeneracy * (left + right) / steps;
        current +=
            2 * degeneracy * transport::conductance_unit * (left - right) * 2 * t * std::sin(k) * pi / steps;
      }
    }
    const Results got = transport::run(MPI_COMM_WORLD, job);
    expect_alike(got.density, std::vector(3, density), 3e-6);
    expect_alike(got.current, {current, -current}, 3e-6);
  }
}

TEST(Poisson, ACapacitorDividesItsVoltageByThePermittivities) {
  Poisson poisson{{{41, 5}, 1, 0.3, {}, 1}, {12}, {0}, {{box(Box::whole, {3, 4}), {}, 4.0}}};
  poisson.gates = {{"bottom", {{box({1, 39}, {0, 0})}}, -2}, {"top", {{box({1, 39}, {4, 4}), 0.5}}, -2.5}};
  const Results got = transport::run(MPI_COMM_WORLD, job_of(poisson));
  // The bonds have ε = 12, 12, 6 and 4, so that they take 1, 1, 2 and 3 sevenths.
  expect_alike({got.potential.begin() + 100, got.potential.begin() + 105},
               {2, 2 + 1. / 7, 2 + 2. / 7, 2 + 4. / 7, 3}, 1e-6);
  EXPECT_TRUE(warns_of(got, "no donors"));
}

TEST(Poisson, WithoutBiasTheDeviceIsNeutralAndCarriesNothing) {
  for (const double dephasing : {0.0, 1e-4}) {
    Job job = job_of(resistor());
    job.dephasing.strength = dephasing;
    job.observables.current = dephasing == 0;
    const Results got = transport::run(MPI_COMM_WORLD, job);
    ASSERT_TRUE(got.poisson && got.poisson->is_reached);
    EXPECT_NEAR(std::accumulate(got.density.begin(), got.density.end(), 0.0), 20 * 0.02, 1e-4);
    EXPECT_EQ(got.current, std::vector(dephasing == 0 ? 2 : 0, 0.0));
    EXPECT_EQ(got.warnings, std::vector<std::string>());
  }
}

TEST(Poisson, ALongChannelSwingsBySixtyMillivoltsAndConservesItsCurrent) {
  Poisson poisson = long_channel();
  poisson.gates[0].voltage_sweep = {0, -0.1};
  Job job = job_of(poisson, -0.05);
  job.integration = {1e-3};
  job.observables.bond_current = true;
  const Results got = transport::run(MPI_COMM_WORLD, job);
  ASSERT_EQ(got.transfer_curves.size(), 1);
  EXPECT_NEAR(got.transfer_curves[0].swing.value_or(0), 1000 * std::log(10) * boltzmann * 300, 1.5);
  const Results& on = got.bias_points[0];
  EXPECT_EQ(got.transfer_curves[0].on_current, on.current[0]);
  expect_alike(on.bond_current, std::vector(62, on.current[0]), 1e-6);
}

TEST(Poisson, MarksWhatDoesNotConvergeAndResumesWhereItWas) {
  Job job = job_of(resistor());
  job.device.leads[1].mu_sweep = {0, -0.03};
  job.integration = {1e-4};
  const Results whole = transport::run(MPI_COMM_SELF, job);
  Scratch scratch;
  const auto until = [](const transport::Progress& at) {
    return at.bias_point < 2 || at.poisson_iteration < 3;
  };
  expect_error(Failure::stopped, "stopped", [&] {
    transport::run(MPI_COMM_WORLD, job, {scratch.path(), false, 0, {}, until});
  });
  int first_point = 0;
  const auto watch = [&](const transport::Progress& at) {
    return (first_point = first_point > 0 ? first_point : at.bias_point) > 0;
  };
  const Results resumed = transport::run(MPI_COMM_WORLD, job, {scratch.path(), true, 1, {}, watch});
  EXPECT_EQ(first_point, rank_in() == 0 ? 2 : 0);
  EXPECT_EQ(resumed.bias_points[1].poisson.value_or(transport::Convergence()).resumed, 2);
  for (const int k : {0, 1}) expect_alike(resumed.bias_points[k].density, whole.bias_points[k].density, 1e-3);

  Poisson hurried = resistor();
  std::tie(hurried.max_iterations, hurried.tolerance) = std::pair(1, 1e-9);
  const Results marked = transport::run(MPI_COMM_WORLD, job_of(hurried));
  EXPECT_FALSE(marked.poisson.value_or(transport::Convergence()).is_reached);
  EXPECT_TRUE(warns_of(marked, "has not converged, also in smaller steps"));
}

TEST(Poisson, TakesAHostsElectrostatics) {
  Job job = chain_job(3, {});
  job.observables = {.current = false, .bond_current = false};
  job.poisson.emplace().gates = {{"gate", {}, 0.4}};
  job.poisson->electrostatics = [](std::span<const double> density, std::span<const double>,
                                   const transport::Bias& bias) {
    return std::vector{0.0, 2 * (density[1] - 1) - bias.voltages[0], 0.0};
  };
  const Results got = transport::run(MPI_COMM_WORLD, job);
  EXPECT_NEAR(got.potential[1], 2 * (got.density[1] - 1) - 0.4, 1e-5);
  job.poisson.reset();
  job.device.hamiltonian.add(1, 1, got.potential[1]);
  expect_alike(got.density, transport::run(MPI_COMM_SELF, job).density, 1e-8);
}

TEST(Poisson, RefusesWhatCannotBeMeant) {
  const auto refuses = [](const char* words, auto change) {
    Poisson poisson = long_channel();
    change(poisson);
    expect_error(Failure::input, words, [&] { transport::run(MPI_COMM_WORLD, job_of(poisson)); });
  };
  refuses("region 4 holds no node", [](Poisson& poisson) { poisson.regions.push_back({box({0.3, 0.7})}); });
  refuses("end slice", [](Poisson& poisson) { poisson.gates[0].parts[0].box = box({0, 9}, {0, 0}); });
  refuses("free_dimensions = 1", [](Poisson& poisson) { poisson.grid.free_dimensions = 0; });
  refuses("the doping has 2 values", [](Poisson& poisson) { poisson.doping = {1, 2}; });
  Poisson poisson = resistor();
  poisson.regions[0].box = box({1, 13});
  EXPECT_TRUE(warns_of(transport::run(MPI_COMM_WORLD, job_of(poisson)), "is not neutral"));
}

}  // namespace
}  // namespace findgf::testing
