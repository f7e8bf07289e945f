#pragma once

#include "transport/integrals/stage.hpp"

namespace findgf::transport {

/// Every subsystem at each of the request's energies.
struct GridPoints {
  explicit GridPoints(const Problem& problem);

  std::vector<Point> points;
  std::vector<std::size_t> energy_of;

  /// With a row for each energy: the sum over the subsystems, and their worst marks.
  [[nodiscard]] PointTable summed(const Problem& problem, const PointTable& table) const;
};

/// The spectra at the request's energies. Unless it has an Integration, also the integrals, by the trapezoid
/// rule. `visit` sees each record with its energy's place. Collective.
void sweep_energies(const Stage& stage, bool starts_below_spectrum, const Evaluator::Visit& visit = {});

/// Whether the tables are left in the checkpoints, so that memory does not grow with the energies.
bool leaves_tables_in(const Checkpoints* checkpoints, const Problem& problem);

}  // namespace findgf::transport
