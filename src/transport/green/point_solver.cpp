#include "transport/green/point_solver.hpp"

#include <fmt/format.h>

namespace findgf::transport {
namespace {

using Purpose = OpenSystem::Purpose;

constexpr std::array shifts{0.0, 1e-9, 1e-7, 1e-5};  // of the largest hopping
// A bordered system is never symmetric.
constexpr int bordered_over_plain = 2;
// H and S, A with its pattern, Gr, and each part's G< with its record.
constexpr double bytes_per_element = 130;
constexpr double bytes_per_element_and_part = 40;
constexpr double bytes_per_site = 100;
constexpr double bytes_per_dephased_site = 1000;  // the vectors of its iterations

}  // namespace

PointSolver::PointSolver(const Communicator& group, const Communicator& alike, const Problem& fullest,
                         const Needs& most, Commons& commons, const Options& options, Tick on_tick)
    : comm(group),
      tick(std::move(on_tick)),
      model_(fullest.model),
      most_(most),
      subsystems_(fullest.subsystems().size()),
      commons_(commons),
      options_(options) {
  // The groups agree once before the analysis, however far each has come.
  bool has_met = false;
  const auto meet_alike = [&] {
    has_met = true;
    alike.agree();
    return alike.get();
  };
  try {
    comm.together([&] {
      if (!commons.rows.terms.empty()) selected_rows_ = commons.rows.with(commons.rows.elements);
      // In modes, real space is set up only if they turn out not to pay.
      if (fullest.state.hamiltonian->basis) {
        meet_alike();
        return;
      }
      plain_bytes_ =
          plain_.emplace(comm, model_, rows(), most_, options, Purpose::plain, meet_alike).solve_bytes();
    });
  } catch (const Error& error) {
    if (!has_met) alike.agree(error);
    throw;
  }
  may_have_poles_ = std::ranges::any_of(contacts(fullest).list(), &Contact::may_have_poles);
}

PointSolver::PointSolver(const PointSolver& like, const Options& options, Tick on_tick)
    : comm(like.comm),
      tick(std::move(on_tick)),
      model_(like.model_),
      most_(like.most_),
      subsystems_(like.subsystems_),
      commons_(like.commons_),
      selected_rows_(like.selected_rows_),
      options_(options),
      may_have_poles_(like.may_have_poles_),
      plain_bytes_(like.plain_ ? plain_.emplace(*like.plain_, rows(), options).solve_bytes() : 0) {}

void PointSolver::keep_up_to(double bytes, Solutions solutions, int solvers) {
  bytes /= solvers;
  constexpr double matrices_in_a_crystal = 12;
  constexpr double matrices_in_a_solution = 5;
  double matrix = 0;
  for (const Terminal& terminal : model_.terminals)
    matrix += 100 + sizeof(Complex) * std::pow(model_.orbitals_solved(terminal), 2);
  const double each = matrices_in_a_crystal * matrix +
                      sizeof(Element) * static_cast<double>(model_.size + model_.bond_count) / comm.size();
  const double others = std::min(static_cast<double>(subsystems_ - 1), std::floor(bytes / 2 / each));
  most_kept_ = 1 + static_cast<std::size_t>(others);
  bytes -= others * each;
  bytes_for_lasting_ = solutions == Solutions::lasting ? solvers * bytes / (1 + others) : 0;
  most_solutions_ = solutions == Solutions::until_dropped ? bytes / (matrices_in_a_solution * matrix) : 0;
}

void PointSolver::drop_solutions() {
  solutions_.clear();
  if (in_modes_) in_modes_->drop_stack();
  if (narrow_) narrow_->drop_stack();
  factored_.reset();
}

void PointSolver::reload() {
  drop_solutions();
  selected_ = -1;
  for (auto& [subsystem, kept] : kept_) kept.elements.clear();
}

PointSolver::Kept& PointSolver::kept_for(const Problem& problem, int subsystem) {
  // The subsystems come round in turn, so the last one is needed least.
  if (!kept_.contains(subsystem) && kept_.size() >= most_kept_) kept_.erase(last_kept_);
  Kept& found = kept_
                    .try_emplace(subsystem, comm, model_, problem.subsystems()[subsystem], options_,
                                 commons_.shelf_of(subsystem))
                    .first->second;
  found.contacts.crystals().keep_up_to(bytes_for_lasting_);
  last_kept_ = subsystem;
  found.contacts.in(problem.state.hamiltonian).crystals().set_energies(problem.request.energies);
  return found;
}

void PointSolver::turn_to(const Problem& problem, int subsystem) {
  if (selected_ == subsystem || !selected_rows_) return;
  selected_ = -1;
  std::vector<Element>& kept = kept_for(problem, subsystem).elements;
  selected_rows_->elements =
      kept.empty() ? elements_in(problem.subsystems()[subsystem], commons_.rows.terms, Triangle::upper)
                   : kept;
  if (kept.empty() && model_.is_coupled() && most_kept_ > 1) kept = selected_rows_->elements;
  selected_ = subsystem;
}

PointSolver::Leads PointSolver::leads_at(const Problem& problem, const Place& place) {
  if (const auto known = solutions_.find(place.key()); known != solutions_.end()) return known->second;
  Contacts& own = contacts(problem, place.subsystem);
  Leads leads = std::make_shared<const std::vector<Embedding>>(
      place.with_eta ? own.broadened_at(place.energy.real()) : own.at(place.energy, place.with_overlap));
  if (static_cast<double>(solutions_.size() + 1) <= most_solutions_) solutions_[place.key()] = leads;
  return leads;
}

double PointSolver::overhead_bytes(const Model& model, std::size_t parts, int group_size) {
  const double iterations = model.is_dephased() ? bytes_per_dephased_site : 0;
  const std::size_t fed = model.numbers_in_tables > 0 ? model.terminals.size() : 0;
  const double per_element =
      bytes_per_element + bytes_per_element_and_part * static_cast<double>(parts + fed);
  // On the contour the matrices are complex, and each is held as it is made and in the record.
  const double matrices =
      sizeof(double) * static_cast<double>((3 + parts) * model.numbers_in_matrices + model.numbers_in_tables);
  return (per_element * static_cast<double>(model.size + model.bond_count) + matrices +
          (bytes_per_site + iterations) * model.size +
          sizeof(Term) * static_cast<double>(model.term_count + 2 * model.link_count)) /
         group_size;
}

double PointSolver::spare_bytes() const {
  return static_cast<double>(options_.memory_limit -
                             (may_have_poles_ ? bordered_over_plain : 1) * plain_bytes_);
}

/// Where the two do not fit side by side, each is made anew when its turn comes.
OpenSystem& PointSolver::system_for(Purpose purpose) {
  std::optional<OpenSystem>& system = purpose == Purpose::bordered ? bordered_ : plain_;
  if (system) return *system;
  const auto values = static_cast<std::int64_t>(overhead_bytes(model_, most_.parts, comm.size()));
  if (comm.any((1 + bordered_over_plain) * plain_bytes_ + values > options_.memory_limit))
    (purpose == Purpose::bordered ? plain_ : bordered_).reset();
  return system.emplace(comm, model_, rows(), most_, options_, purpose);
}

PointSolver::Factored PointSolver::factored_at(const Problem& problem, const Place& place, Complex energy,
                                               Leads leads, std::span<const Complex> scattering) {
  const Subsystem& subsystem = problem.subsystems()[place.subsystem];
  std::unique_ptr<Factors> factors = narrow_ ? narrow_->factors_at(energy) : nullptr;
  const SystemEntries* entries = nullptr;
  if (const std::shared_ptr<const Basis>& basis = problem.state.hamiltonian->basis) {
    ModeSystem& system = mode_system();
    factors = system.factor(basis->valleys[subsystem.flavour], energy, *leads, scattering, place.with_bonds);
    entries = &system.entries(place.with_bonds);
  } else if (factors) {
    entries = &narrow_->entries(place.with_bonds);
  } else {
    OpenSystem& system =
        system_for(std::ranges::any_of(*leads, &Embedding::is_bordered) ? Purpose::bordered : Purpose::plain);
    entries = &system.entries();
    if (!most_.has_entries() && !model_.has_losses() && !entries->is_bordered && energy.imag() == 0)
      factors = system.factor_closed(energy.real(), *leads);
    if (!factors)
      factors = system.factor(energy, *leads, scattering,
                              elements_in(subsystem, model_.self_energy, Triangle::both));
  }
  const Green green{.entries = *entries, .energy = energy, .leads = *leads};
  return {place, {scattering.begin(), scattering.end()}, std::move(leads), green, std::move(factors)};
}

ModeSystem& PointSolver::mode_system() {
  return in_modes_ ? *in_modes_ : in_modes_.emplace(comm, model_, rows(), options_);
}

std::size_t PointSolver::stack_within(double bytes) {
  // These ask for the sparse solver in a certain form.
  if (options_.method != Method::find || options_.use_blas || !options_.use_symmetry) return 1;
  const std::size_t size = narrow_.emplace(comm, model_, rows(), most_.parts, bytes).stack_size();
  if (size == 1) narrow_.reset();
  return size;
}

void PointSolver::solve_ahead(const Problem& problem, std::span<const Place> places,
                              std::span<const LeadFillings> fillings, bool with_states) try {
  const Place& first = places.front();
  comm.together([&] {
    std::vector<ChainEnergy> energies;
    for (std::size_t k = 0; k < places.size(); ++k) {
      const Leads leads = solutions_[places[k].key()] = leads_at(problem, places[k]);
      energies.push_back(
          {places[k].energy + Complex(0, first.with_eta ? model_.eta : 0), *leads, fillings[k], with_states});
    }
    if (const std::shared_ptr<const Basis>& basis = problem.state.hamiltonian->basis) {
      mode_system().solve_ahead(basis->valleys[problem.subsystems()[first.subsystem].flavour],
                                std::move(energies), first.with_bonds);
    } else if (narrow_) {
      turn_to(problem, first.subsystem);
      narrow_->solve_ahead(std::move(energies), first.with_bonds);
    }
  });
} catch (const Error& error) {
  // A lead's singularity waits for its energy's turn.
  if (error.failure() != Failure::numerical) throw;
}

/// At a singularity the energy steps aside along the real axis, so that the leads stay exact. Unless the
/// singularity is a lead's own, the device also gets as much broadening.
void PointSolver::solve(const Problem& problem, const Place& place, std::span<const Complex> scattering,
                        const Work& work) {
  if (place.with_bonds || !problem.state.hamiltonian->basis) turn_to(problem, place.subsystem);
  const bool is_there = factored_ && factored_->place.key() == place.key();
  Leads known = is_there && factored_->green.shift == 0 ? factored_->leads : nullptr;
  if (!is_there || comm.any(!std::ranges::equal(scattering, factored_->scattering))) factored_.reset();
  std::string cause;
  bool device_was_singular = false;
  for (const double step : shifts) {
    const double shift = step * model_.energy_scale;
    try {
      comm.together([&] {
        if (!factored_) {
          Place moved = place;
          moved.energy += shift;
          Leads leads = known ? known : leads_at(problem, moved);
          const Complex energy =
              moved.energy + Complex(0, (place.with_eta ? model_.eta : 0) +
                                            (std::exchange(device_was_singular, true) ? shift : 0));
          tick();
          factored_.emplace(factored_at(problem, place, energy, std::move(leads), scattering)).green.shift =
              shift;
        }
        tick();
        Green green = factored_->green;
        work(*factored_->factors, green);
      });
      return;
    } catch (const Error& error) {
      factored_.reset();
      known = nullptr;
      if (error.failure() != Failure::numerical) throw;
      cause = error.what();
    }
  }
  const auto [k1, k2] = problem.subsystems()[place.subsystem].k;
  const std::string at_k = model_.kpoints.size() > 1 ? fmt::format(" and k = ({}, {})", k1, k2) : "";
  throw Error(Failure::numerical, at_energy(place.energy) + at_k + ", " + cause);
}

std::string at_energy(Complex energy) {
  return fmt::format("at E = {}{} eV", energy.real(),
                     energy.imag() != 0 ? fmt::format(" + {}i", energy.imag()) : "");
}

}  // namespace findgf::transport
