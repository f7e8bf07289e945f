#include "support/checks.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

double counted_work(const Problem& problem, bool lesser) {
  Solver solver(MPI_COMM_SELF, problem.structure(lesser));
  std::vector<Complex> result(solver.entries().rows.size());
  solver.factor(problem.a.values);
  lesser ? solver.lesser(problem.sigma.values, result) : solver.retarded(result);
  return static_cast<double>(solver.statistics().multiply_adds);
}

TEST(Plan, PredictsTheCountedWork) {
  for (const double flux : {0.0, 0.07}) {
    const Problem problem = Wire{.width = 70, .length = 90, .energy = {0.7, 0.01}, .flux = flux}.problem();
    for (const bool lesser : {false, true}) {
      const double predicted =
          predict(problem.structure(lesser), std::array{1}, flux == 0)[0].ranks[0].multiply_adds;
      EXPECT_NEAR(predicted / counted_work(problem, lesser), 1, 0.1);
    }
  }
}

TEST(Plan, ForeseesTheColumnsOfABallisticDevice) {
  const Wire wire{.width = 120, .length = 100, .energy = 0.7};
  int channels = 0;
  for (int k = 1; k <= wire.width; ++k)
    channels += 2 - 2 * std::cos(std::numbers::pi * k / (wire.width + 1)) < 0.7;
  Problem problem = wire.problem();
  const auto predicted = [&] {
    return predict_for_values(problem.structure(), {true, problem.a.values, problem.sigma.values},
                              std::array{1})[0];
  };
  EXPECT_EQ(predicted().columns, channels + 1);  // one shows what was dropped
  EXPECT_NEAR(predicted().ranks[0].multiply_adds / counted_work(problem, true), 1, 0.15);
  EXPECT_GT(predict(problem.structure(), std::array{1}, true)[0].columns, 0);
  problem.sigma.add(3, 3, {0, -100});
  EXPECT_EQ(predicted().columns, 0);
  EXPECT_NEAR(predicted().ranks[0].multiply_adds / counted_work(problem, true), 1, 0.15);
}

TEST(Plan, SpreadsTheWorkOverAnyNumberOfRanks) {
  const Problem problem = Wire{.width = 512, .length = 512, .energy = {0.7, 0.01}}.problem();
  const std::vector<Prediction> predictions =
      predict(problem.structure(), std::array{1, 2, 3, 5, 7, 16}, true);
  for (const Prediction& prediction : predictions) {
    double busiest = 0;
    for (const Prediction::Rank& rank : prediction.ranks) busiest = std::max(busiest, rank.multiply_adds);
    const double efficiency =
        predictions[0].ranks[0].multiply_adds / static_cast<double>(prediction.ranks.size()) / busiest;
    EXPECT_GT(efficiency, prediction.ranks.size() <= 3 ? 0.8 : 0.55) << prediction.ranks.size() << " ranks";
  }
}

TEST(Plan, SharesLargeFrontsThatEliminateNothing) {
  const Problem problem = Wire{.width = 32, .height = 32, .length = 32, .energy = {0.7, 0.01}}.problem();
  const std::vector<Prediction> predictions = predict(problem.structure(), std::array{1, 256}, true);
  double fullest = 0;
  for (const Prediction::Rank& rank : std::span(predictions[1].ranks).subspan(1))
    fullest = std::max(fullest, rank.peak_bytes);
  EXPECT_LT(fullest, 0.08 * predictions[0].ranks[0].peak_bytes);
}

TEST(Plan, DoesNotDependMuchOnTheNumbering) {
  Problem problem = Wire{.width = 130, .length = 100, .energy = {0.7, 0.01}}.problem();
  const double in_order = counted_work(problem, false);
  for (std::vector<Index>* indices : {&problem.a.rows, &problem.a.cols}) {
    for (Index& index : *indices) index = static_cast<Index>((index * 7919L + 4000) % problem.size);
  }
  EXPECT_LT(counted_work(problem, false), 1.3 * in_order);
}

TEST(Plan, WorkGrowsAsTheCubeOfTheWidth) {
  const auto work = [](int n) {
    return counted_work(Wire{.width = n, .length = n, .energy = {0.7, 0.01}}.problem(), false);
  };
  EXPECT_LT(work(200) / work(100), 8.5);
}

}  // namespace
}  // namespace findgf::testing
