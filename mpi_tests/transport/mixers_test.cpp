#include "support/checks.hpp"
#include "transport/loops/potential_mixer.hpp"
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

/// Until every entry of x is within 1e-8 of the fixed point at 0.
template <class Mixer, class Map>
int steps_to_settle(Mixer mixer, std::size_t size, Map entry_of_image) {
  std::vector<double> x(size, 1);
  int steps = 0;
  for (; steps < 100 && std::ranges::any_of(x, [](double value) { return !(std::abs(value) < 1e-8); });
       ++steps) {
    std::vector<double> image;
    for (std::size_t i = 0; i < size; ++i) image.push_back(entry_of_image(x, i));
    x = mixer.next(x, image);
  }
  return steps;
}

TEST(PotentialMixer, KeepsItsMemoryOfAMapThatOvershootsFar) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  const std::array rates{-300.0, -70.0, -20.0, -4.0, 0.3, 0.9};
  const auto stiff = [&](const std::vector<double>& x, std::size_t i) { return rates[i] * x[i]; };
  EXPECT_LE(steps_to_settle(transport::PotentialMixer(all), rates.size(), stiff), 9);
}

TEST(PotentialMixer, ForgetsItsStepsBeforeAJump) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  constexpr int size = 6;
  constexpr int steps_before = 4;
  const auto with_jump = [calls = 0](const std::vector<double>& x, std::size_t i) mutable {
    return calls++ < size * steps_before ? std::sin(static_cast<double>(i)) * x[i] + 3 : 0.9 * x[i];
  };
  // A miss, a plain step after the second, and a secant.
  EXPECT_EQ(steps_to_settle(transport::PotentialMixer(all), size, with_jump), steps_before + 3);
  EXPECT_GT(steps_to_settle(transport::Anderson<double>(all, 12), size, with_jump), steps_before + 4);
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
