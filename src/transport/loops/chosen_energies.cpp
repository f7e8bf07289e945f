#include "transport/loops/chosen_energies.hpp"

#include "transport/loops/request.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::transport {

bool wants_spectra(const Problem& problem) {
  return std::ranges::any_of(all_datasets(), [&](const Dataset& dataset) {
    return dataset.has(Axis::energy) && !dataset.has(Axis::plane) && dataset.is_wanted(problem);
  });
}

Problem with_chosen_energies(const Problem& problem, double step, double low, std::optional<double> high) {
  constexpr double finest = 0.002;  // eV
  constexpr double most_ladders = 16;
  constexpr double most_lone_energies = 500;
  const Reservoirs& bias = problem.state.reservoirs;
  double even = std::max(bias.coldest_kt() / (problem.model.free_dimensions > 0 ? 2 : 3), finest);
  if (step > 0) even = step / std::min(std::ceil(step / even), most_ladders);
  const double last = std::ceil(high.value_or(bias.highest_mu() + 10 * bias.warmest_kt()) / even);
  double first = std::min(std::floor(low / even), last - 2);
  if (step == 0) first = std::max(first, last - most_lone_energies);
  Problem chosen = problem;
  chosen.request.has_chosen_energies = true;
  for (int k = 0; k < last - first; ++k) chosen.request.energies.push_back((first + k + 0.5) * even);
  require_few_points(chosen.request.energies.size(), problem.subsystems().size());
  return chosen;
}

}  // namespace findgf::transport
