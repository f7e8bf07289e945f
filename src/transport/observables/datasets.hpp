#pragma once

// The one declaration of each result. What a point solves for, results.h5, the report, a sweep's checkpoints,
// the device file's lists of observables, Python's arrays and the manual's tables all follow from it.

#include "transport/green/green.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {

enum class Axis {
  energy,
  lead,
  to,
  from,
  spin,
  kpoint,
  eigenvalue,
  orbital,
  bond,
  plane,
  flavour,
  part,
  entry,
  listed,  ///< the orbitals of the listing
  link,
  gate,
  mesh_x,
  mesh_y,
  mesh_z,
  slice,
  subband
};
inline constexpr int subbands_shown = 3;
const char* name_of(Axis axis);

/// An array of Results.
struct Dataset {
  const char* name;
  std::vector<double> Results::*member;
  std::vector<Axis> axes;
  const char* units;
  const char* meaning;
  /// It counts electrons, and so is for each nm of each free direction.
  bool is_filled = false;
  /// What asks for it by its name, if anything does.
  bool Observables::*flag = nullptr;
  /// In place of the flag.
  bool (*condition)(const Model&, const Observables&) = nullptr;
  /// Of the points at the job's own energies.
  bool Needs::*need = nullptr;
  /// For a spectrum over the leads: its row at one point. The rest is then done for it.
  std::vector<double> (*at_point)(const Green&, const Observables&) = nullptr;
  /// For a table, which is a spectrum over orbitals or links: where a record has it.
  std::vector<double> Record::*table = nullptr;

  /// It is worked out from others once all bias points are solved, and no checkpoint has it.
  bool is_derived = false;

  [[nodiscard]] bool has(Axis axis) const { return std::ranges::count(axes, axis) > 0; }
  /// Its last axis is the orbitals, the bonds, the entries or the links, of which a rank may have a share.
  [[nodiscard]] bool is_spread() const {
    return has(Axis::orbital) || has(Axis::bond) || has(Axis::entry) || has(Axis::listed) || has(Axis::link);
  }
  [[nodiscard]] bool is_wanted(const Problem& problem) const {
    return condition != nullptr ? condition(problem.model, problem.request.wanted)
                                : problem.request.wanted.*flag;
  }
  [[nodiscard]] std::vector<std::size_t> shape(const Problem& problem, std::size_t energies,
                                               std::size_t planes = 0) const;
  [[nodiscard]] std::vector<std::size_t> shape(const Problem& problem, const Results& results) const;
};

/// In the order in which checkpoints hold them, so a new one goes last.
std::span<const Dataset> all_datasets();
/// Those that solving one bias point gives.
std::vector<const Dataset*> datasets_of(const Problem& problem, const Results& results);
/// The derived ones that it has beside those. Collective.
std::vector<const Dataset*> derived_of(const Communicator& all, const Results& results);
/// Those that are wanted and have at_point(). A record has their rows side by side.
std::vector<const Dataset*> lead_spectra(const Problem& problem);
/// Those that are wanted and are tables.
std::vector<const Dataset*> tables_of(const Problem& problem);

/// A single number of Results.
struct Figure {
  const char* name;
  std::optional<double> Results::*member;
  const char* units;
  const char* meaning;
};
std::span<const Figure> all_figures();

/// Each name that a job can ask for. Those with a value for each energy and orbital have a list of their own.
std::vector<std::pair<const char*, bool Observables::*>> observable_names(bool per_energy);

inline std::size_t size_of(std::span<const std::size_t> shape) {
  return std::accumulate(shape.begin(), shape.end(), std::size_t{1}, std::multiplies());
}
/// As "A/nm".
std::string per_free_length(const Model& model, const std::string& units);

}  // namespace findgf::transport
