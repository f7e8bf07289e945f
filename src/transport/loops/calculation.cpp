#include "transport/loops/calculation.hpp"

#include <fmt/format.h>

#include "transport/integrals/integration.hpp"
#include "transport/loops/request.hpp"
#include "transport/observables/summary.hpp"
#include "transport/scattering/dephasing.hpp"

namespace findgf::transport {
namespace {

int unsolved(const Problem& problem, const Checkpoints* checkpoints) {
  const GridPoints grid(problem, Point::spectrum);
  if (checkpoints == nullptr) return static_cast<int>(grid.points.size());
  return static_cast<int>(
      std::ranges::count(checkpoints->locate(grid.points), -1, &Checkpoints::Place::file));
}

}  // namespace

Calculation::Calculation(const Communicator& comm, Problem fullest, RunOptions options, std::int64_t memory,
                         Evaluator::Use use)
    : all(comm), fullest_(std::move(fullest)), options_(std::move(options)), memory_(memory), use_(use) {
  require_definite_leads(all, fullest_);
  if (fullest_.model.has_overlap) require_definite_overlap(all, fullest_, memory_);
}

Evaluator& Calculation::set_up(int points) {
  constexpr int points_in_a_round = 120;
  if (evaluator_) return *evaluator_;
  if (fullest_.request.integration)
    points = std::max(points, points_in_a_round * static_cast<int>(fullest_.subsystems().size()));
  Evaluator& evaluator = evaluator_.emplace(all, fullest_, options_, memory_, points, use_);
  ready_at_ = MPI_Wtime();
  return evaluator;
}

SpectrumFloor& Calculation::spectrum_floor() {
  Options options = options_.solver;
  options.memory_limit = memory_;
  return floor_ ? *floor_ : floor_.emplace(all, options);
}

Results Calculation::solve(const Problem& problem, Journal journal) {
  if (problem.model.is_coupled()) return solve_coupled(problem, journal);
  return std::move(solve(problem, {&problem.state.reservoirs, 1}, journal).front());
}

/// Each has sums of its own, over the sites of every panel.
std::size_t Calculation::biases_at_once(const Problem& problem) const {
  constexpr double most = 64;  // their weights then cost about as much as a small device's points
  const Model& model = problem.model;
  const Request& request = problem.request;
  const double panels =
      request.integration ? 500.0 * static_cast<double>(problem.subsystems().size()) / all.size() : 4;
  const double tables =
      request.wanted.spectral_density ? 6.0 * static_cast<double>(request.energies.size()) : 0;
  const double each = sizeof(double) * (panels + tables) * static_cast<double>(model.size + model.bond_count);
  return static_cast<std::size_t>(std::clamp(evaluator_->spare_bytes() / each, 1.0, most));
}

std::vector<Results> Calculation::solve(const Problem& problem, std::span<const Reservoirs> biases,
                                        Journal journal) {
  const Model& model = problem.model;
  const Request& request = problem.request;
  const bool integrates = request.integration && request.wants_integrals();
  std::optional<SpectrumFloor::Bound> floor;
  if (integrates && needs_floor(problem)) floor = spectrum_floor().find(problem, biases);
  const bool sums_states = !request.integration && request.energies.size() > 1 &&
                           (request.wanted.density || model.free_dimensions > 0);
  const bool starts_below_spectrum =
      sums_states && spectrum_floor().is_below_spectrum(problem, request.energies.front());
  if (use_ == Evaluator::Use::once) floor_.reset();
  Evaluator& evaluator = set_up(unsolved(problem, journal.checkpoints));

  const Ballistic ballistic;
  const Dephased dephased;
  const SelfEnergy& self_energy = model.is_dephased() ? static_cast<const SelfEnergy&>(dephased) : ballistic;
  std::vector<Results> results(biases.size(), blank_results(all, problem));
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
    if (integrates) integrate(stage, floor);
  }
  for (Results& point : results) {
    point.energies_resumed = journal.progress.resumed;
    point.energy_groups = evaluator.group_count();
    warn_of_missing(problem, point);
  }
  return results;
}

std::vector<double> Calculation::chosen_grid(const Problem& problem, double least_top) {
  const double step = step_for(problem.model);
  double hardest = 0;
  double warmest = problem.state.reservoirs.warmest_kt();
  for (const Phonon& phonon : problem.model.phonons) {
    hardest = std::max(hardest, phonon.energy);
    warmest = std::max(warmest, boltzmann * phonon.temperature);
  }
  constexpr double tail = 10;  // in kT
  const double top =
      std::max(least_top, problem.state.reservoirs.highest_mu() + tail * warmest + hardest + step);
  // Scattering gives the lowest states a tail, and a potential that is still changing may lower them.
  return even_grid(step, spectrum_floor().find_within(problem, step) - hardest - 3 * step, top);
}

Results Calculation::solve_coupled(const Problem& problem, Journal journal) {
  const bool chooses = problem.request.energies.empty();
  const Reservoirs& bias = problem.state.reservoirs;
  const double step = chooses ? step_for(problem.model) : 0;
  std::vector<std::string> notes;
  std::vector<double> energies = problem.request.energies;
  if (chooses) energies = born_ ? born_->energies() : BornIteration::stored_energies(journal.states, notes);
  if (chooses && (energies.empty() || !spectrum_floor().is_below_spectrum(problem, energies.front())))
    energies = chosen_grid(problem, energies.empty() ? bias.mean_mu() : energies.back());
  while (true) {
    Problem on_grid = problem;
    on_grid.request.energies = energies;
    on_grid.request.subsystems = std::make_shared<const std::vector<Subsystem>>(
        subsystems_of(problem.model, problem.request.wanted, energies.back() - energies.front()));
    Evaluator& evaluator = set_up(static_cast<int>(energies.size()));
    if (!born_ || born_->energies() != energies)
      born_.emplace(all, on_grid, evaluator).resume(journal.states);
    born_->converge(on_grid, journal.states, journal.progress);
    // Over a barrier the current flows far above the chemical potentials.
    constexpr double negligible = 1e-3;
    const double longest = energies.back() + 40 * bias.warmest_kt();
    double top = energies.back();
    while (chooses && top < longest && born_->may_flow_above(bias, top, negligible)) top += step;
    if (top > energies.back() && top < longest) {
      energies = chosen_grid(problem, top + 4 * step);
      continue;
    }
    if (chooses) {
      notes.push_back(fmt::format("the energies are {} from {:.6g} to {:.6g} eV, in steps of {:.6g} eV",
                                  energies.size(), energies.front(), energies.back(), step));
    }
    Results results = blank_results(all, on_grid);
    results.notes.insert(results.notes.end(), notes.begin(), notes.end());
    results.energy_groups = evaluator.group_count();
    born_->observe(on_grid, spectrum_floor().is_below_spectrum(problem, energies.front()), journal.progress,
                   results);
    warn_of_missing(on_grid, results);
    return results;
  }
}

}  // namespace findgf::transport
