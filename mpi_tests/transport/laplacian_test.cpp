#include "transport/electrostatics/laplacian.hpp"

#include <numbers>

#include "support/checks.hpp"

namespace findgf::testing {
namespace {

using transport::Laplacian;

// A sine is an eigenvector of the second difference.
TEST(Laplacian, SolvesOnAnyOfTheRanks) {
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  for (const Index size : {2, 23}) {
    const auto own = transport::Stretch::of(size, all);
    const double k = std::numbers::pi / (size + 1);
    std::vector<Laplacian::Entry> bonds;
    std::vector<double> sine;
    for (auto i = static_cast<Index>(own.first); i < own.end; ++i) {
      sine.push_back(std::sin(k * (i + 1)));
      if (i > 0) bonds.push_back({i, i - 1, -1});
      if (i + 1 < size) bonds.push_back({i, i + 1, -1});
    }
    for (int ranks = 1; ranks <= all.size(); ++ranks) {
      Laplacian laplacian(all, size, bonds, ranks, {});
      for (const double diagonal : {2.0, 3.5}) {
        laplacian.factor(std::vector(sine.size(), diagonal));
        const std::vector<double> found = laplacian.solve(sine);
        EXPECT_EQ(found.size(), sine.size());
        for (std::size_t i = 0; i < found.size(); ++i)
          EXPECT_NEAR(found[i] * (diagonal - 2 * std::cos(k)), sine[i], 1e-12);
      }
    }
  }
}

}  // namespace
}  // namespace findgf::testing
