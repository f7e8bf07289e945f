// The compiled half of jobs/fit: findgf_forecasts FOLDER FORM P... plans a folder's A.mtx and its
// sigma.mtx for each number of ranks. A FORM of "general" says that A is not symmetric. For each line of its
// input, which has a core's slowness and then the members of StepCosts, it prints the plans' seconds.

#include <bit>
#include <iostream>

#include "analysis/forecast.hpp"
#include "engine/distribute.hpp"
#include "engine/foresight.hpp"
#include "io/matrix_market.hpp"

namespace findgf::benchmark {
namespace {

void answer(const std::string& folder, bool symmetric, std::span<char*> counts) {
  const parallel::Communicator self = parallel::Communicator::duplicate(MPI_COMM_SELF);
  const io::MatrixShare a = io::read_matrix_market(self, folder + "/A.mtx");
  const io::MatrixShare sigma = io::read_matrix_market(self, folder + "/sigma.mtx");
  const analysis::Dissection dissection({a.row_count, 0, a.coordinates(), sigma.coordinates()}, {});
  std::vector<std::tuple<analysis::Ordering, analysis::Plan, analysis::Workload>> plans;
  for (const char* count : counts) {
    analysis::Ordering ordering = dissection.order(std::stoi(count));
    analysis::Plan plan = analysis::make_plan(ordering, engine::resolved({}), std::stoi(count));
    const analysis::Workload workload =
        engine::foresee(ordering, plan, {symmetric, a.values, sigma.values}, {});
    plans.emplace_back(std::move(ordering), std::move(plan), workload);
  }
  std::cout.precision(17);
  for (double slowness = 0; std::cin >> slowness;) {
    std::array<double, sizeof(analysis::StepCosts) / sizeof(double)> values{};
    for (double& value : values) std::cin >> value;
    const auto costs = std::bit_cast<analysis::StepCosts>(values);
    for (const auto& [ordering, plan, workload] : plans)
      std::cout
          << analysis::forecast(ordering, plan, workload, analysis::nominal_rate / slowness, costs).seconds
          << ' ';
    std::cout << '\n' << std::flush;
  }
}

}  // namespace
}  // namespace findgf::benchmark

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  if (argc < 4) return 2;
  MPI_Init(&argc, &argv);
  findgf::benchmark::answer(argv[1], std::string(argv[2]) != "general", {argv + 3, argv + argc});
  MPI_Finalize();
}
