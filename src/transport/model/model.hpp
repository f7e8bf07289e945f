#pragma once

#include "transport/model/bandless.hpp"
#include "transport/model/budget.hpp"
#include "transport/model/hamiltonian.hpp"
#include "transport/model/listing.hpp"
#include "transport/model/reservoirs.hpp"
#include "transport/model/walls.hpp"

namespace findgf::transport {

/// Where a lead meets the device.
struct Terminal {
  std::string name;
  std::string owner;           ///< " of lead …", for messages
  std::vector<Index> sites{};  ///< of the device that it touches
  int orbitals = 0;            ///< of its cell, or its open sites; they bound its channels and a border of A
  std::string overlap_name;
  bool is_repeat = false;  ///< an earlier lead has the same cell
  /// The lead that has the holes of this one's electrons, or the electrons of its holes.
  std::optional<std::size_t> partner{};
  bool holds_holes = false;
  /// The lead whose mu sets this one's: its electrons, or the first block of the same normal lead.
  std::optional<std::size_t> leader{};
  double eta = 0;
  std::vector<Index> open_sites{};  ///< those of the sites that are no walls
  std::optional<Bandless> bandless{};

  /// Its Σr is then diagonal.
  [[nodiscard]] bool is_wide_band() const { return bandless && bandless->broadening > 0; }
  [[nodiscard]] bool is_function() const { return bandless && bandless->broadening == 0; }
  [[nodiscard]] bool has_tails() const { return bandless && bandless->has_tails(); }
  /// So that it may have a level at any depth.
  [[nodiscard]] bool has_unknown_floor() const { return is_function() && has_tails(); }
  [[nodiscard]] std::optional<double> pinning_offset() const {
    return bandless ? bandless->offset : std::nullopt;
  }
};

/// All of a device that a loop changes. It is cheap to copy.
struct State {
  std::shared_ptr<const Hamiltonian> hamiltonian;
  Reservoirs reservoirs;
};

/// A job's device, checked and in one canonical order. Nothing changes it once it is made.
struct Model {
  /// For a job whose keys are in their ranges. Throws if its matrices make no sense, or if it cannot be set
  /// up in `memory` bytes a rank. Collective. If its H `may_change`, a wall may open, and so stays in A.
  Model(const Communicator& comm, const Job& job, double memory, bool may_change = false);

  Index size = 0;
  std::int64_t bond_count = 0;
  std::int64_t term_count = 0;
  std::int64_t entry_count = 0;         ///< of a density matrix, if the job wants one
  std::size_t numbers_in_matrices = 0;  ///< of all that it wants
  State state;                          ///< as the job has it
  std::vector<Terminal> terminals;
  LeadRoom lead_room;
  std::vector<KPoint> kpoints;    ///< at least one, with weights that add up to the job's total
  std::vector<Flavour> flavours;  ///< at least one
  bool is_spin_polarised = false;
  int free_dimensions = 0;
  double free_spacing = 1;
  std::vector<Phonon> phonons;  ///< each with its strength, which is not 0
  Dephasing dephasing;
  double spin_degeneracy = 2;
  double eta = 0;                 ///< the device's
  std::vector<Term> self_energy;  ///< the fixed one, as h; sorted
  Listing listing;
  Walls walls;
  std::int64_t link_count = 0;        ///< if the job wants their transmissions
  std::size_t numbers_in_tables = 0;  ///< of one point's results for each lead and orbital or link
  bool counts_channels = false;       ///< the job wants what needs the leads' open ones

  bool has_terms = false;          ///< so that the subsystems differ
  bool has_h_by_flavour = false;   ///< the device's H names the flavours of its entries
  bool is_real = true;             ///< in every subsystem
  bool has_time_reversal = false;  ///< H(R) is real, and each k has its −k
  bool has_overlap = false;
  bool overlaps_leads = false;  ///< so that an orbital's electrons have a share in them
  double energy_scale = 0;      ///< the largest hopping

  bool is_share = false;
  bool has_positions = false;
  std::vector<std::array<double, 3>> positions;  ///< of a share, or all on the first rank
  std::vector<std::array<double, 3>> lattice;
  std::array<bool, 2> is_periodic{};  ///< along each lattice vector across
  bool is_grid = false;
  int modes = 0;  ///< see Grid
  Index slice_size = 0;
  std::string overlap_name;
  std::vector<std::string> file_notes;
  std::vector<std::string> notes;
  std::vector<std::pair<Concern, std::string>> warnings;  ///< which hold at any bias

  /// With no potential.
  [[nodiscard]] const DeviceRows& rows() const { return state.hamiltonian->rows; }
  [[nodiscard]] bool has_eta() const {
    return eta > 0 ||
           std::ranges::any_of(terminals, [](const Terminal& terminal) { return terminal.eta > 0; });
  }
  /// Whether the spectra's electrons may be lost on their way.
  [[nodiscard]] bool has_losses() const { return has_eta() || !self_energy.empty(); }
  /// Whether a contact spreads the states down to −∞.
  [[nodiscard]] bool has_tails() const { return std::ranges::any_of(terminals, &Terminal::has_tails); }
  [[nodiscard]] bool is_dephased() const { return dephasing.strength > 0; }
  [[nodiscard]] bool has_scattering() const { return is_dephased() || !phonons.empty(); }
  /// Whether scattering joins the points, so that they are iterated together.
  [[nodiscard]] bool is_coupled() const { return !phonons.empty() || (is_dephased() && kpoints.size() > 1); }
  [[nodiscard]] bool mixes_valleys() const {
    return std::ranges::count(phonons, "other", &Phonon::valleys) > 0;
  }
  /// The free directions that the occupations sum over. Phonons change the momentum along them, and so need
  /// each by itself.
  [[nodiscard]] int supply_dimensions() const { return phonons.empty() ? free_dimensions : 0; }
  /// A real and an imaginary part for each flavour.
  [[nodiscard]] std::size_t numbers_of_an_entry() const { return 2 * flavours.size(); }
  /// Of all integrals over sites, bonds and entries.
  [[nodiscard]] double numbers_in_sums() const {
    return static_cast<double>(size + bond_count) + static_cast<double>(numbers_in_matrices);
  }
  /// From e²/h for each orbital to siemens.
  [[nodiscard]] double current_unit() const { return spin_degeneracy * conductance_unit; }
  [[nodiscard]] std::vector<std::string> lead_names() const;
  [[nodiscard]] bool has_holes() const { return std::ranges::any_of(terminals, &Terminal::holds_holes); }
  /// For its memory. Modes leave little of a lead.
  [[nodiscard]] int orbitals_solved(const Terminal& terminal) const {
    constexpr int many_modes = 100;
    return modes == 0 ? terminal.orbitals : std::min(terminal.orbitals, std::max(2 * modes, many_modes));
  }
  /// Returns what they take on each rank of a group, and throws if that is over `memory`.
  double require_room_for_leads(int group_size, double memory) const;  // NOLINT(modernize-use-nodiscard)
  /// Whether the first lead's current is a charge's, which a voltage on it drives into others.
  [[nodiscard]] bool has_conductance() const {
    return terminals.size() > 1 && (!has_holes() || terminals.front().partner);
  }
  /// The first lead's current for a unit of voltage on it, from the transmissions at one energy.
  [[nodiscard]] double response(std::span<const double> transmission) const;
  /// Those that this rank wants. Collective.
  [[nodiscard]] std::vector<std::array<double, 3>> positions_of(const Communicator& comm,
                                                                Stretch wanted) const;
  /// Of a list over orbitals or bonds, what this rank's results have.
  [[nodiscard]] Stretch results_part(const Communicator& comm, std::int64_t total) const {
    return is_share ? Stretch::of(total, comm) : Stretch{0, total};
  }
};

}  // namespace findgf::transport
