#include <numbers>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

TEST(Leads, AMetallicRibbonConductsAtAndNearItsPole) {
  Job job = armchair_job(8, 3, {-1e-3, -1e-7, 0, 1e-14, 1e-11, 1e-5, 0.05});
  job.observables.ldos = job.observables.spectral_density = true;
  for (Lead& lead : job.device.leads) lead.mu = 9;
  const Results results = run_alone(job);
  for (std::size_t k = 0; k < job.energies.size(); ++k)
    EXPECT_NEAR(transmission(results, k), 1, 1e-10) << job.energies[k];
  EXPECT_FALSE(warns_of(results, "singular"));
  for (std::size_t k = 0; k < results.ldos.size(); ++k)
    EXPECT_NEAR(results.ldos[k], results.spectral_density[k], 1e-7);
}

TEST(Leads, CrossingModesAreToldApartByVelocity) {
  // Two sites a cell fold the band, so that both directions have λ = −1 at E = 0.
  Job job = periodic_job({2, 2, {0, 1}, {1, 0}, {-1, -1}}, {2, 2, {1}, {0}, {-1}}, 3, {-1e-9, 0, 1e-7, 1e-6});
  job.device.hamiltonian.add(2, 2, 2);
  const Results results = run_alone(job);
  for (std::size_t k = 0; k < 4; ++k) EXPECT_NEAR(transmission(results, k), 0.5, 1e-9);
}

TEST(Leads, ABandEdgeLeavesTheOtherChannelAlone) {
  // Two chains with bands to ±2 and ±4, in a rotated basis. An impurity closes the first at its edge.
  const SparseMatrix h01{2, 2, {0, 0, 1, 1}, {0, 1, 0, 1}, {-1.5, 0.5, 0.5, -1.5}};
  Job job = periodic_job({2, 2}, h01, 3, {-2, 2 - 1e-15, 2, 2 + 1e-13});
  for (int k = 0; k < 4; ++k) job.device.hamiltonian.add(2 + k / 2, 2 + k % 2, 0.5);
  const Results results = run_alone(job);
  for (std::size_t k = 0; k < 4; ++k) EXPECT_NEAR(transmission(results, k), 1, 1e-6);
}

TEST(Leads, AFlatBandCostsOneEnergyABroadening) {
  // A chain, with an orbital in each cell that is coupled to nothing.
  const Job job = periodic_job({2, 2, {1}, {1}, {0.5}}, {2, 2, {0}, {0}, {-1}}, 3, {0.4, 0.5, 0.5 + 1e-10});
  const Results results = run_alone(job);
  for (std::size_t k = 0; k < 3; ++k) EXPECT_NEAR(transmission(results, k), 1, 1e-7);
  EXPECT_TRUE(warns_of(results, "at E = 0.5 eV, the system is singular"));
}

TEST(Leads, AnEmptyHoppingMakesASideOrbital) {
  Job job = chain_job(3, {0.3, 0.7});
  job.device.leads.push_back({"stub", {1, 1, {0}, {0}, {0.7}}, {1, 1}, {3, 1, {1}, {0}, {0.5}}});
  const Results results = run_alone(job);
  const double level = 0.25 / (0.3 - 0.7);
  EXPECT_NEAR(transmission(results, 0, 1, 0, 3), 3.91 / (3.91 + level * level), 1e-13);
  EXPECT_NEAR(transmission(results, 1, 1, 0, 3), 0, 1e-13);  // Fano's zero, at the stub's pole
}

TEST(Leads, AZigzagRibbonGivesItsLimitOrSaysWhyNot) {
  for (const int chains : {2, 3, 4, 7, 12, 20}) {
    for (const bool with_dos : {false, true}) {
      Job job = zigzag_job(chains, 3, {-1e-4, -1e-13, 0, 1e-11, 1e-8});
      job.observables = {true, with_dos, false, false, false};
      const Results results = run_alone(job);
      for (std::size_t k = 0; k < job.energies.size(); ++k)
        EXPECT_NEAR(transmission(results, k), 1, 1e-4) << chains << " chains, energy " << k;
      EXPECT_TRUE(warns_of(results, "flat band"));
      EXPECT_FALSE(warns_of(results, "overlap"));
    }
  }
}

TEST(Leads, NearAFlatBandTheDosIsRightOrWarnedOf) {
  // A chain, and beside it an orbital that nothing touches; in a rotated basis, so that rounding mixes them.
  const SparseMatrix h00{2, 2, {0, 0, 1, 1}, {0, 1, 0, 1}, {0.32, -0.24, -0.24, 0.18}};
  const SparseMatrix h01{2, 2, {0, 0, 1, 1}, {0, 1, 0, 1}, {-0.36, -0.48, -0.48, -0.64}};
  int right = 0;
  for (int digits = 2; digits < 15; ++digits) {
    const double energy = 0.5 + std::pow(10.0, -digits);
    const Results results = run_alone(periodic_job(h00, h01, 3, {energy}));
    const bool is_right =
        std::abs(results.dos[0] * std::numbers::pi * std::sqrt(4 - energy * energy) / 3 - 1) < 1e-4;
    EXPECT_TRUE(is_right || warns_of(results, "flat band")) << digits;
    EXPECT_FALSE(warns_of(results, "overlap"));
    right += is_right && results.warnings.empty() ? 1 : 0;
  }
  EXPECT_GE(right, 3);
}

TEST(Leads, WallsGiveTheStripWithoutThem) {
  for (const double flux : {0.0, 0.2}) {
    Job narrow = strip_job(4, 5, flux, {-2.9, -1, 0.4});
    narrow.device.hamiltonian.add(9, 9, 0.7);
    const Results expected = run_alone(narrow);
    for (const double wall : {1e9, 1e12, 1e16, 1e20, std::numeric_limits<double>::infinity()}) {
      Job job = strip_job(7, 5, flux, narrow.energies);
      job.device.hamiltonian.add(15, 15, 0.7);
      for (int y = 4; y < 7; ++y) {
        for (int x = 0; x < 5; ++x) job.device.hamiltonian.add(7 * x + y, 7 * x + y, wall);
        for (Lead& lead : job.device.leads) lead.h00.add(y, y, wall);
      }
      const Results results = run_alone(job);
      for (std::size_t k = 0; k < 3; ++k) {
        EXPECT_NEAR(transmission(results, k), transmission(expected, k), 1e-11 + 10 / wall) << wall;
        EXPECT_NEAR(results.dos[k] / expected.dos[k], 1, 1e-11 + 100 / wall) << wall;
      }
    }
  }
}

TEST(Leads, OnesThatCannotWorkAreNamed) {
  Job job = chain_job(3, {0.3});
  job.device.leads[1].coupling = {3, 1};
  job.device.leads[0].h01 = {1, 1};
  const Results results = run_alone(job);
  EXPECT_TRUE(warns_of(results, "h01 of lead 'left' is empty"));
  EXPECT_TRUE(warns_of(results, "the coupling of lead 'right' is empty"));
  job = chain_job(3, {0.3});
  job.device.leads[1].s01 = {1, 1, {0}, {0}, {std::polar(0.4999, 1.0)}};
  EXPECT_NO_THROW(run_alone(job));
  job.device.leads[1].s01.values[0] *= 1.001;
  expect_error(Failure::input, "lead 'right' is not positive definite at every k", [&] { run_alone(job); });
}

TEST(Leads, TheirOrderAndNumberingDoNotMatter) {
  Job job = armchair_job(7, 4, {-0.9, 0.6});
  add_disorder(job, 0.5, 2);
  const Results before = run_alone(job);
  std::swap(job.device.leads[0], job.device.leads[1]);
  Lead& lead = job.device.leads[0];
  for (auto* indices :
       {&lead.h00.rows, &lead.h00.cols, &lead.h01.rows, &lead.h01.cols, &lead.coupling.cols}) {
    for (Index& index : *indices) index = (5 * index + 3) % 14;
  }
  const Results after = run_alone(job);
  EXPECT_GT(transmission(before, 0), 0.1);
  for (std::size_t k = 0; k < 2; ++k)
    EXPECT_NEAR(transmission(before, k), transmission(after, k, 0, 1), 1e-11);
}

}  // namespace
}  // namespace findgf::testing
