#pragma once

#include "transport/model/model.hpp"

namespace findgf::transport {

/// A phonon on a ladder of energies. An elastic one has no steps, and half of its strength in each rate.
struct PhononMode {
  std::int64_t steps;
  double energy;
  double emission;    ///< D (N + 1)
  double absorption;  ///< D N
  bool changes_valley;
};

struct PhononModes {
  std::vector<PhononMode> list;
  double step = 0;          ///< between two rungs; 0 if all are elastic, and a ladder has one rung
  std::int64_t stride = 1;  ///< that step, in those of the job's own grid
  double error = 0;         ///< an estimate of what it costs the results that the energies are whole steps

  [[nodiscard]] std::int64_t longest() const { return std::ranges::max(list, {}, &PhononMode::steps).steps; }
};

/// Rounds each phonon to whole steps of a job's own grid, with a note. Throws if the sorted energies do not
/// allow that.
PhononModes modes_on(const Model& model, std::span<const double> energies, std::vector<std::string>& notes);

/// On the longest step that keeps their error well below the tolerance. A phonon that is no whole number of
/// steps is shared between the two nearest, so that its mean energy stays, and gets a note.
PhononModes modes_within(const Model& model, double tolerance, std::vector<std::string>& notes);

}  // namespace findgf::transport
