#pragma once

#include "transport/run/evaluator.hpp"

namespace findgf::transport {

/// What an evaluation's stages share.
struct Stage {
  const Communicator& all;
  const Model& model;
  Evaluator& evaluator;
  Checkpoints* checkpoints;  ///< if there is an output folder
  Progress progress{};
  Results results{};
};

/// The spectra at the job's sorted energies. Unless it has an Integration, also the integrals, by the
/// trapezoid rule. Collective.
void sweep_energies(Stage& stage, std::span<const double> energies, bool starts_below_spectrum);

}  // namespace findgf::transport
