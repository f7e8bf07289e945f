#include <numbers>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

using std::numbers::pi;
using transport::Results;

TEST(ClosedForm, ChainWithAnImpurity) {
  Job job = chain_job(7, {-2.5, -1.9, -0.3, 0, 1.2});
  job.device.hamiltonian.add(3, 3, 0.8);
  const Results results = run_alone(job);
  for (std::size_t k = 0; k < job.energies.size(); ++k) {
    const double velocity_squared = std::max(0.0, 4 - job.energies[k] * job.energies[k]);
    EXPECT_NEAR(transmission(results, k), velocity_squared / (velocity_squared + 0.64), 1e-13);
  }
}

TEST(ClosedForm, CleanChainsDensityAndCurrent) {
  Job job = chain_job(5, {-0.5, 0.25, 1});
  job.device.leads[0].mu = 9;
  job.device.leads[1].mu = -9;
  const Results results = run_alone(job);
  for (std::size_t k = 0; k < 3; ++k)
    EXPECT_NEAR(results.dos[k], 5 / (pi * std::sqrt(4 - std::pow(job.energies[k], 2))), 1e-13);
  const double current = 2 * 3.874045865e-5 * 1.5;
  EXPECT_NEAR(results.current[0], current, 1e-17);
  for (const double bond : results.bond_current) EXPECT_NEAR(bond, current, 1e-17);
  EXPECT_NEAR(results.density[2], 0.75 * (results.dos[0] / 2 + results.dos[1] + results.dos[2] / 2) / 5,
              1e-13);
  EXPECT_NEAR(results.conductance.value_or(0), 2 * 3.874045865e-5, 1e-17);
}

TEST(ClosedForm, SquareBarrierOnAGrid) {
  constexpr int thickness = 6;
  constexpr double height = 0.3;
  transport::Grid grid{{12}, 0.5, 0.067, std::vector<double>(12)};
  std::fill_n(grid.potential.begin() + 3, thickness, height);
  const Job job{transport::make_device(grid), {0.01, 0.1, 0.29}};
  const Results results = run_alone(job);
  const double t = 0.0380998212 / (0.067 * 0.25);
  for (std::size_t e = 0; e < 3; ++e) {
    const double k = std::acos(1 - job.energies[e] / (2 * t));
    const double kappa = std::acosh(1 + (height - job.energies[e]) / (2 * t));
    const double ratio = height * std::sinh(kappa * thickness) / (2 * t * std::sin(k) * std::sinh(kappa));
    EXPECT_NEAR(transmission(results, e), 1 / (1 + ratio * ratio), 1e-12);
  }
}

TEST(ClosedForm, ThreeDimensionalWireCountsItsModes) {
  const double t = 0.0380998212 / 0.1;
  const Job job{transport::make_device({{3, 4, 4}, 1, 0.1}), {0.1, 0.5, 0.8, 1.1}};
  const Results results = run_alone(job);
  for (std::size_t e = 0; e < job.energies.size(); ++e) {
    int modes = 0;
    for (int p = 1; p <= 4; ++p) {
      for (int q = 1; q <= 4; ++q)
        modes += std::abs(job.energies[e] / t - 6 + 2 * std::cos(pi * p / 5) + 2 * std::cos(pi * q / 5)) < 2
                     ? 1
                     : 0;
    }
    EXPECT_NEAR(transmission(results, e), modes, 1e-11);
  }
}

TEST(ClosedForm, HallPlateausSurviveDisorder) {
  constexpr double flux = 0.3;  // Landau levels at about −4 + flux·(2n + 1)
  Job job = strip_job(36, 20, flux, {-3.9, -3.45, -2.9});
  add_disorder(job, 0.1, 1);
  const Results results = run_alone(job);
  for (std::size_t level = 0; level < 3; ++level)
    EXPECT_NEAR(transmission(results, level), static_cast<double>(level), 1e-6);
}

TEST(ClosedForm, AnOverlapRescalesAChain) {
  // With S = 1 + s·(hopping pattern) the band is E = −2 cos k / (1 + 2 s cos k).
  constexpr double s = 0.2;
  Job job = chain_job(4, {-1.5, -1.4, 3.3, 3.4});
  job.device.overlap = {4, 4, {0, 1, 2, 3}, {0, 1, 2, 3}, {1, 1, 1, 1}};
  for (int i = 0; i < 3; ++i) hop(job.device.overlap, i, i + 1, s);
  for (Lead& lead : job.device.leads) {
    lead.s01 = lead.h01;
    lead.coupling_overlap = lead.coupling;
    lead.s01.values[0] = lead.coupling_overlap.values[0] = s;
  }
  const Results results = run_alone(job);
  for (std::size_t k = 0; k < 4; ++k) EXPECT_NEAR(transmission(results, k), k == 1 || k == 2 ? 1 : 0, 1e-12);
  hop(job.device.overlap, 0, 3, 2);
  expect_error(Failure::input, "not positive definite", [&] { run_alone(job); });
}

TEST(ClosedForm, OneDephasedSite) {
  // At E = 0, Σr = −iγ solves γ (2 + γ) = D. The site then is a Büttiker probe, and T = 2 / (2 + γ).
  Job job = chain_job(1, {-1e-9, 1e-9});
  job.dephasing = {3, 1e-10};
  job.device.leads[0].mu = 9;
  job.device.leads[1].mu = -9;
  const Results results = run_alone(job);
  EXPECT_NEAR(transmission(results, 0), 4.0 / 9, 1e-9);
  EXPECT_NEAR(results.current[0] / (2 * 3.874045865e-5 * 2e-9), 2.0 / 3, 1e-9);
}

}  // namespace
}  // namespace findgf::testing
