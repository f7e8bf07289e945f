#pragma once

#include "transport/evaluator/evaluator.hpp"

namespace findgf::transport {

/// What the stages of one solution share.
struct Stage {
  const Communicator& all;
  const Problem& problem;
  SelfEnergy& self_energy;
  Evaluator& evaluator;
  Checkpoints* checkpoints;  ///< if there is an output folder
  Progress& progress;
  /// Those that the points serve: the problem's own, or any that its feeders allow.
  std::span<const Reservoirs> biases;
  std::span<Results> results;  ///< of each

  [[nodiscard]] Stage of(const Problem& other) const {
    return {all, other, self_energy, evaluator, checkpoints, progress, biases, results};
  }
  /// Where scattering joins the points, the results learn how its worst iteration has ended. Collective.
  [[nodiscard]] PointTable evaluate(std::span<const Point> points, const Evaluator::Visit& visit) const {
    PointTable table = evaluator.evaluate(problem, self_energy, points, checkpoints, progress, visit);
    for (std::size_t k = 0; k < points.size() && problem.model.is_coupled(); ++k) {
      Convergence& born = results[0].born ? *results[0].born : results[0].born.emplace();
      born.iterations = std::max(born.iterations, static_cast<int>(table.scalars[k].iterations));
      born.error = std::max(born.error, table.scalars[k].born_error);
    }
    self_energy.learn(table);
    return table;
  }
};

}  // namespace findgf::transport
