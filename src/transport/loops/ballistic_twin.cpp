#include "transport/loops/ballistic_twin.hpp"

namespace findgf::transport {

Model ballistic_twin(const Model& model) {
  Model twin = model;
  twin.phonons.clear();
  twin.dephasing = {};
  twin.state.reservoirs.dimensions = twin.free_dimensions;
  return twin;
}

Problem density_problem(const Model& model, Request request) {
  request.asked =
      request.wanted = {.transmission = false, .dos = false, .current = false, .bond_current = false};
  request.subsystems = std::make_shared<const std::vector<Subsystem>>(subsystems_of(model, request.wanted));
  return {model, model.state, std::move(request)};
}

Equilibria equilibria_of(const Calculation& calculation, const Model& model) {
  return [&](std::span<const double> levels, double temperature, double tolerance) {
    Model twin = ballistic_twin(model);
    const std::size_t leads = twin.terminals.size();
    std::vector<Reservoirs> biases;
    for (const double level : levels) biases.push_back({std::vector<Reservoir>(leads, {level, temperature})});
    twin.state.reservoirs = biases.front();
    Problem problem = density_problem(
        twin, {.integration = Integration{tolerance}, .feeders = {std::vector<std::size_t>(leads)}});
    std::iota(problem.request.feeders[0].begin(), problem.request.feeders[0].end(), 0);
    const StateStore nowhere(calculation.all);
    std::vector<std::vector<double>> densities;
    for (const Results& results : calculation.beside(problem)->solve(problem, biases, {nowhere}))
      densities.push_back(to_even(calculation.all, model, results.density));
    return densities;
  };
}

}  // namespace findgf::transport
