#include "transport/quadrature/poles.hpp"

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

TEST(Poles, StayWithinTheirBoundOnTheWholeSpectrum) {
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  std::uniform_real_distribution<double> share;
  for (int trial = 0; trial < 24; ++trial) {
    const transport::Reservoir lead{share(random), 4 + 600 * share(random)};
    const int dimensions = trial % 3;
    const double floor =
        lead.mu + lead.kt() * (trial % 4 == 0 ? 90 * share(random) : -std::pow(3000, share(random)));
    const double accuracy = std::pow(10, -4 - trial % 7);
    const transport::PoleSum sum =
        poles_of(parallel::Communicator::alone(), lead, dimensions, floor, accuracy, trial % 2 == 0)
            .value_or(transport::PoleSum());
    const auto exact = [&](double energy) {
      return transport::supply(dimensions, energy - lead.mu, lead.kt());
    };
    EXPECT_LT(sum.error, 3 * accuracy * exact(floor));
    for (int k = 0; k < 2000; ++k) {
      const double from = k % 2 == 0 ? floor : std::max(floor, lead.mu - 10 * lead.kt());
      const double energy = from + lead.kt() * std::expm1(20 * std::pow(share(random), 2));
      ASSERT_NEAR(sum.at(energy), exact(energy), sum.error) << trial << " at " << energy;
    }
  }
}

TEST(Poles, FillHalfOfARibbonWithAFlatBandAtMuInThirtyPoints) {
  Job job = zigzag_job(6, 4, {});
  for (SparseMatrix* matrix : {&job.device.hamiltonian, &job.device.leads[0].h00, &job.device.leads[0].h01,
                               &job.device.leads[0].coupling, &job.device.leads[1].h00,
                               &job.device.leads[1].h01, &job.device.leads[1].coupling}) {
    for (Complex& value : matrix->values) value *= 2.7;
  }
  job.integration = {1e-6};
  job.observables = {.current = false, .bond_current = false};
  const transport::Results got = run_alone(job);
  for (const double electrons : got.density) EXPECT_NEAR(electrons, 1, 1e-6);
  EXPECT_LE(got.integration.value_or(transport::IntegrationReport{99}).points, 30);
}

}  // namespace
}  // namespace findgf::testing
