#include "support/checks.hpp"
#include "transport/scattering/anderson.hpp"
#include "transport/scattering/gmres.hpp"

namespace findgf::testing {
namespace {

using parallel::Communicator;

TEST(Anderson, SolvesALinearMapInAsManyStepsAsItHasRates) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  const std::array<Complex, 3> rates{0.999, {0.2, 1.5}, -3};
  transport::Anderson<Complex> mixer(all, 8);
  std::vector<Complex> x(3);
  for (int step = 0; step < 4; ++step) {
    std::vector<Complex> image;
    for (std::size_t i = 0; i < 3; ++i) image.push_back(rates[i] * x[i] + (1.0 + all.rank()));
    x = mixer.next(x, image);
  }
  for (std::size_t i = 0; i < 3; ++i)
    EXPECT_LT(std::abs(x[i] * (1.0 - rates[i]) / (1.0 + all.rank()) - 1.0), 1e-9);
}

TEST(Gmres, FindsASlowModeAndTellsOfIt) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  const std::array rates{0.5, -0.3, all.is_root() ? 1 - 0x1p-30 : 0.1};
  transport::Gmres gmres(all);
  int steps = 0;
  const std::vector<double> x = gmres.solve(
      {1 - rates[0], 1 - rates[1], 1 - rates[2]}, 50,
      [&](const std::vector<double>& v) {
        ++steps;
        return std::vector{rates[0] * v[0], rates[1] * v[1], rates[2] * v[2]};
      },
      [] { return 1e-13; });
  for (const double value : x) EXPECT_NEAR(value, 1, 1e-5);
  EXPECT_LE(steps, 5);
  EXPECT_GT(gmres.amplification(), 1e8);
}

}  // namespace
}  // namespace findgf::testing
