#include "transport/loops/calculation.hpp"

#include "transport/integrals/energy_sweep.hpp"
#include "transport/integrals/integration.hpp"
#include "transport/integrals/window_domain.hpp"
#include "transport/loops/chosen_energies.hpp"
#include "transport/loops/request.hpp"
#include "transport/model/phonons.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/observables/summary.hpp"
#include "transport/scattering/dephasing.hpp"

namespace findgf::transport {
namespace {

int unsolved(const Problem& problem, const Checkpoints* checkpoints) {
  const std::size_t energies = problem.request.energies.size();
  if (problem.model.is_coupled()) return static_cast<int>(energies * problem.families().size());
  if (checkpoints == nullptr) return static_cast<int>(energies * problem.subsystems().size());
  return static_cast<int>(
      std::ranges::count(checkpoints->locate(GridPoints(problem).points), -1, &Checkpoints::Place::file));
}

int points_in_a_round(const Problem& problem) {
  return (problem.model.phonons.empty() ? 120 : 45) * static_cast<int>(problem.families().size());
}

void check_overlap(const Communicator& all, const Problem& problem, Groups& groups, std::int64_t memory) {
  const Groups::Placement place = groups.place_another(problem);
  const Stretch own = Stretch::of(std::ssize(problem.subsystems()), place.number, place.count);
  all.agree();
  place.group.together([&] {
    require_definite_overlap(place.group, problem.model, place.rows,
                             std::span(problem.subsystems()).subspan(own.first, own.size()), memory);
  });
  all.agree();
}

}  // namespace

Calculation::Calculation(const Communicator& comm, Problem fullest, RunOptions options, std::int64_t memory,
                         Evaluator::Use use)
    : all(comm),
      fullest_(std::move(fullest)),
      options_(std::move(options)),
      memory_(memory),
      use_(use),
      modes_(comm, fullest_, static_cast<double>(memory)) {
  require_definite_leads(all, fullest_);
}

// The modes are chosen for the first problem.
void Calculation::set_up(int points) {
  if (fullest_.model.modes == 0) set_up(fullest_, points);
}

std::vector<int> Calculation::mode_counts(const Problem& problem) {
  std::ignore = modes_.reduced(problem);
  return modes_.counts();
}

Evaluator& Calculation::set_up(const Problem& problem, int points) {
  if (evaluator_) return *evaluator_;
  if (fullest_.request.integration) points = std::max(points, points_in_a_round(fullest_));
  Problem fullest = fullest_;
  if (problem.state.hamiltonian->basis) fullest.state.hamiltonian = problem.state.hamiltonian;
  Evaluator& evaluator = evaluator_.emplace(all, fullest, options_, memory_, points, use_);
  try {
    if (fullest_.model.has_overlap) check_overlap(all, fullest_, evaluator.groups(), memory_);
  } catch (...) {
    evaluator_.reset();
    throw;
  }
  ready_at_ = MPI_Wtime();
  return evaluator;
}

SpectrumFloor& Calculation::spectrum_floor(Evaluator& evaluator) {
  Options options = options_.solver;
  options.memory_limit = memory_;
  return floor_ ? *floor_ : floor_.emplace(all, evaluator.groups(), options);
}

/// The ladders' starts may hold nearly half of what is spare.
std::int64_t Calculation::memory_beside() const {
  return evaluator_ ? static_cast<std::int64_t>(evaluator_->spare_bytes() / 2) : memory_;
}

std::unique_ptr<Calculation> Calculation::beside(Problem fullest) const {
  auto other = std::make_unique<Calculation>(all, std::move(fullest), options_, memory_beside(),
                                             Evaluator::Use::repeatedly);
  other->modes_.follow(modes_);
  return other;
}

std::unique_ptr<Calculation> Calculation::on_some_ranks(const Communicator& some, const Model& model) const {
  RunOptions options = options_;
  if (!all.is_root()) options.progress = nullptr;
  auto other = std::make_unique<Calculation>(some, Problem{model, model.state, fullest_.request},
                                             std::move(options), memory_beside(), Evaluator::Use::repeatedly);
  other->modes_.follow(modes_);
  return other;
}

int Calculation::room_for_divisions() const {
  if (!evaluator_ || options_.energy_groups > 0 || !evaluator_->has_room_to_spare()) return 1;
  // With fewer, a core waits at each batch's end for a good part of its time.
  constexpr double points_for_a_core = 8;
  const double cores = all.reduced(options_.solver.threads, MPI_SUM);
  return static_cast<int>(
      std::clamp<double>(cores * points_for_a_core / evaluator_->mean_batch(), 1, all.size()));
}

Results Calculation::solve(const Problem& problem, Journal journal) {
  while (true) {
    Results results = begin(problem, journal);
    if (complete(problem, journal, results)) return results;
  }
}

std::vector<Results> Calculation::solve(const Problem& problem, std::span<const Reservoirs> biases,
                                        Journal journal) {
  while (true) {
    std::vector<Results> results = solve_reduced(modes_.reduced(problem), biases, journal);
    if (confirm_modes(problem, biases, journal, results)) return results;
  }
}

Results Calculation::begin(const Problem& problem, Journal journal) {
  const Problem reduced = modes_.reduced(problem);
  if (!problem.model.phonons.empty()) return phonons_for(reduced).solve(reduced, journal);
  return std::move(solve_reduced(reduced, {&problem.state.reservoirs, 1}, journal).front());
}

bool Calculation::complete(const Problem& problem, const Journal& journal, Results& results) {
  if (!confirm_modes(problem, {&problem.state.reservoirs, 1}, journal, {&results, 1})) return false;
  if (problem.model.phonons.empty()) return true;
  const Problem reduced = modes_.reduced(problem);
  phonons_for(reduced).complete(reduced, journal, results);
  warn_of_missing(problem, results);
  return true;
}

// The check begins with the last panels, so most of the integrals' own error is common to both.
bool Calculation::confirm_modes(const Problem& problem, std::span<const Reservoirs> biases,
                                const Journal& journal, std::span<Results> results) {
  const StateStore nowhere(all);
  const bool holds = modes_.confirm(problem, results, [&](const Problem& larger) {
    const Journal unsaved{nowhere, nullptr, journal.progress};
    if (problem.model.phonons.empty()) return solve_reduced(larger, biases, unsaved);
    return std::vector{phonons_for(larger).solve(larger, unsaved)};
  });
  if (!problem.request.is_in_loop) window_ = {};
  if (!holds && journal.checkpoints != nullptr) journal.checkpoints->turn_to(problem, modes_.counts());
  return holds;
}

/// Each has sums of its own, over the sites of every panel.
std::size_t Calculation::biases_at_once(const Problem& problem) const {
  constexpr double most = 64;  // their weights then cost about as much as a small device's points
  const Model& model = problem.model;
  const Request& request = problem.request;
  const double panels =
      request.integration ? 500.0 * static_cast<double>(problem.subsystems().size()) / all.size() : 4;
  const double tables = !tables_of(problem).empty() ? 6.0 * static_cast<double>(request.energies.size()) : 0;
  const double each = sizeof(double) * (panels + tables) * model.numbers_in_sums();
  return static_cast<std::size_t>(std::clamp(evaluator_->spare_bytes() / each, 1.0, most));
}

std::vector<Results> Calculation::solve_reduced(const Problem& problem, std::span<const Reservoirs> biases,
                                                Journal journal) {
  const Model& model = problem.model;
  const Request& request = problem.request;
  Evaluator& evaluator = evaluator_
                             ? *evaluator_
                             : set_up(problem, std::max(request.integration ? points_in_a_round(problem) : 0,
                                                        unsolved(problem, journal.checkpoints)));
  const bool integrates = request.integration && request.wants_integrals();
  std::optional<SpectrumFloor::Bound> floor;
  if (integrates && needs_floor(problem)) floor = spectrum_floor(evaluator).find(problem, biases);
  const bool sums_states = !request.integration && request.energies.size() > 1 &&
                           (request.wanted.density || model.free_dimensions > 0);
  const bool starts_below_spectrum =
      sums_states && !model.has_tails() &&
      spectrum_floor(evaluator).is_below_spectrum(problem, request.energies.front());
  // Such a job has always had spectra, also with no energies of its own.
  std::optional<Problem> chosen;
  if (model.is_coupled() && request.energies.empty() && wants_spectra(problem))
    chosen.emplace(with_chosen_energies(problem, 0, spectrum_floor(evaluator).find_within(problem, 0.01)));
  if (use_ == Evaluator::Use::once) floor_.reset();

  Ballistic ballistic;
  Dephased dephased;
  SelfEnergy& self_energy = model.is_dephased() ? static_cast<SelfEnergy&>(dephased) : ballistic;
  std::vector<Results> results(biases.size(), blank_results(all, chosen ? *chosen : problem));
  for (std::size_t first = 0, count = 0; first < biases.size(); first += count) {
    count = std::min(biases_at_once(problem), biases.size() - first);
    const Stage stage{all,
                      problem,
                      self_energy,
                      evaluator,
                      journal.checkpoints,
                      journal.progress,
                      biases.subspan(first, count),
                      std::span(results).subspan(first, count)};
    if (!request.energies.empty()) sweep_energies(stage, starts_below_spectrum);
    if (chosen) sweep_energies(stage.of(*chosen), /*starts_below_spectrum=*/false);
    if (!integrates) continue;
    WindowDomain domain(stage, floor, window_);
    const std::vector<Panel> panels = integrate(stage, domain);
    if (request.is_in_loop || model.modes != 0) window_ = domain.memory_of(panels);
  }
  for (Results& point : results) {
    point.energies_resumed = journal.progress.resumed;
    point.energy_groups = evaluator.group_count();
    warn_of_missing(problem, point);
  }
  return results;
}

PhononSolver& Calculation::phonons_for(const Problem& problem) {
  if (phonons_ && phonons_->suits(problem)) return *phonons_;
  phonons_.reset();
  // Poisson's rough steps must have the model of its last one.
  PhononModel model(
      problem,
      fullest_.request.integration.value_or(Integration{usual_tolerance(problem.model.phonons)}).tolerance);
  const std::int64_t ladders = model.modes.stride * std::ssize(problem.families());
  Evaluator& evaluator = set_up(
      problem, problem.request.integration
                   ? points_in_a_round(problem)
                   : static_cast<int>(std::min<std::int64_t>(std::numeric_limits<int>::max(), ladders)));
  return phonons_.emplace(all, problem, std::move(model), evaluator, spectrum_floor(evaluator));
}

}  // namespace findgf::transport
