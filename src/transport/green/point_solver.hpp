#pragma once

#include <functional>

#include "transport/green/mode_system.hpp"
#include "transport/green/narrow_system.hpp"
#include "transport/green/open_system.hpp"
#include "transport/leads/contacts.hpp"

namespace findgf::transport {

/// Is called between the stages of a point's work, so that messages and a stop are seen.
using Tick = std::function<void()>;

/// What the solvers of a rank's threads have in common.
class Commons {
 public:
  DeviceRows rows;  ///< the group's, of the Hamiltonian in hand

  Crystals::Shelf& shelf_of(int subsystem) {
    const std::scoped_lock lock(mutex_);
    return shelves_[subsystem];
  }

 private:
  std::mutex mutex_;
  std::map<int, Crystals::Shelf> shelves_;
};

/// Factors a model at one energy after another, on a group of ranks. Every call is collective.
class PointSolver {
 public:
  /// It serves any problem that needs no more than `most`. The groups that `alike` joins share one analysis.
  PointSolver(const Communicator& group, const Communicator& alike, const Problem& fullest, const Needs& most,
              Commons& commons, const Options& options, Tick on_tick);
  /// For another thread of a group of one rank.
  PointSolver(const PointSolver& like, const Options& options, Tick on_tick);

  /// What a rank holds besides the solver and the leads.
  static double overhead_bytes(const Model& model, std::size_t parts, int group_size);
  [[nodiscard]] double bytes() const { return static_cast<double>(plain_bytes_); }
  /// What is left of a rank's memory if a lead's pole needs its solver, which may take the plain one's place.
  [[nodiscard]] double spare_bytes() const;

  /// What is kept of the leads' solutions.
  enum class Solutions {
    none,
    lasting,       ///< for as long as the lead stays the same
    until_dropped  ///< for an iteration that comes back to its energies
  };
  /// Lets a rank's `solvers` keep so many bytes of the subsystems' elements, their leads and those solutions.
  void keep_up_to(double bytes, Solutions solutions, int solvers);
  void drop_solutions();
  /// The commons have the rows of another Hamiltonian, which the next problems have.
  void reload();
  [[nodiscard]] const DeviceRows& rows() const { return selected_rows_ ? *selected_rows_ : commons_.rows; }

  struct Place {
    int subsystem;
    Complex energy;
    bool with_overlap;  ///< see Embedding
    bool with_eta = false;
    bool with_bonds = true;  ///< see Needs

    using Key = std::tuple<int, double, double, bool, bool, bool>;
    [[nodiscard]] Key key() const {
      return {subsystem, energy.real(), energy.imag(), with_overlap, with_eta, with_bonds};
    }
  };
  /// It gets a Green with only its energy and its leads.
  using Work = std::function<void(Factors&, Green&)>;
  /// `scattering` is a further Σr on each of the rank's sites, or empty. The last call's factors serve if
  /// they can. After a numerical Error the work is done again, at an energy nearby.
  void solve(const Problem& problem, const Place& place, std::span<const Complex> scattering,
             const Work& work);
  /// How many of an integral's energies it solves together in real space, if it may take so many bytes.
  std::size_t stack_within(double bytes);
  /// For a problem with no scattering, in modes or with such stacks: solves places of one kind as a stack,
  /// each for its fillings.
  void solve_ahead(const Problem& problem, std::span<const Place> places,
                   std::span<const LeadFillings> fillings, bool with_states);
  [[nodiscard]] bool has_stacks() const { return narrow_.has_value(); }
  /// Good until another subsystem is asked for.
  Contacts& contacts(const Problem& problem, int subsystem = 0) {
    return kept_for(problem, subsystem).contacts;
  }

  const Communicator& comm;
  const Tick tick;

 private:
  using Leads = std::shared_ptr<const std::vector<Embedding>>;
  struct Kept {
    Kept(const Communicator& comm, const Model& model, const Subsystem& subsystem, const Options& options,
         Crystals::Shelf& shelf)
        : contacts(comm, model, subsystem, options, &shelf) {}
    Contacts contacts;
    std::vector<Element> elements;
  };
  struct Factored {
    Place place;
    std::vector<Complex> scattering;
    Leads leads;
    Green green;
    std::unique_ptr<Factors> factors;
  };

  OpenSystem& system_for(OpenSystem::Purpose purpose);
  ModeSystem& mode_system();
  /// `energy` is the device's own, which a singularity may have moved.
  Factored factored_at(const Problem& problem, const Place& place, Complex energy, Leads leads,
                       std::span<const Complex> scattering);
  Kept& kept_for(const Problem& problem, int subsystem);
  void turn_to(const Problem& problem, int subsystem);
  Leads leads_at(const Problem& problem, const Place& place);

  const Model& model_;
  Needs most_;
  std::size_t subsystems_;
  Commons& commons_;
  std::optional<DeviceRows> selected_rows_;  // if the elements depend on the subsystem
  Options options_;
  std::optional<OpenSystem> plain_;
  std::optional<OpenSystem> bordered_;
  std::optional<ModeSystem> in_modes_;
  std::optional<NarrowSystem> narrow_;
  std::optional<Factored> factored_;
  int selected_ = -1;         // the subsystem that the rows have
  std::map<int, Kept> kept_;  // by subsystem
  int last_kept_ = 0;
  std::size_t most_kept_ = 1;
  double bytes_for_lasting_ = 0;  // of each
  std::map<Place::Key, Leads> solutions_;
  double most_solutions_ = 0;
  bool may_have_poles_ = false;
  std::int64_t plain_bytes_ = 0;
};

/// As "at E = 0.1 + 0.2i eV".
std::string at_energy(Complex energy);

}  // namespace findgf::transport
