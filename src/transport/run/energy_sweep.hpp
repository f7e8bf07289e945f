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

/// Every subsystem at each of the sorted energies, but for those whose free motion leaves them below all.
struct GridPoints {
  GridPoints(const Model& model, std::span<const double> energies, Point::Kind kind);

  std::vector<Point> points;
  std::vector<std::size_t> energy_of;

  /// With a row for each energy: the sum over the subsystems, and their worst marks.
  [[nodiscard]] PointTable summed(const Model& model, const PointTable& table, std::size_t energies) const;
};

/// The spectra at the job's sorted energies. Unless it has an Integration, also the integrals, by the
/// trapezoid rule. `visit` sees each record with its energy's place. Returns the summed table. Collective.
PointTable sweep_energies(Stage& stage, std::span<const double> energies, bool starts_below_spectrum,
                          const Coupling* coupling = nullptr, const Evaluator::Visit& visit = {});

/// Whether the arrays for each energy and orbital are left in the checkpoints.
inline bool leaves_tables_in(const Checkpoints* checkpoints, const Model& model) {
  return checkpoints != nullptr && model.subsystems.size() == 1 && model.subsystems.front().weight == 1 &&
         model.free_dimensions == 0;
}

}  // namespace findgf::transport
