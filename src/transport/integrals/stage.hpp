#pragma once

#include "transport/evaluator/evaluator.hpp"

namespace findgf::transport {

/// What the stages of one solution share.
struct Stage {
  const Communicator& all;
  const Problem& problem;
  const SelfEnergy& self_energy;
  Evaluator& evaluator;
  Checkpoints* checkpoints;  ///< if there is an output folder
  Progress& progress;
  /// Those that the points serve: the problem's own, or any that its feeders allow.
  std::span<const Reservoirs> biases;
  std::span<Results> results;  ///< of each

  /// Collective.
  [[nodiscard]] PointTable evaluate(std::span<const Point> points, const Evaluator::Visit& visit) const {
    return evaluator.evaluate(problem, self_energy, points, checkpoints, progress, visit);
  }
};

}  // namespace findgf::transport
