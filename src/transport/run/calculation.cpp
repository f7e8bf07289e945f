#include "transport/run/calculation.hpp"

#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "transport/poisson/bias_sweep.hpp"

namespace findgf::transport {
namespace {

int unsolved(const Model& model, std::span<const double> energies, const Checkpoints* checkpoints) {
  const GridPoints grid(model, energies, Point::spectrum);
  if (checkpoints == nullptr) return static_cast<int>(grid.points.size());
  return static_cast<int>(
      std::ranges::count(checkpoints->locate(grid.points), -1, &Checkpoints::Place::file));
}

Results finished(Stage& stage) {
  if (!stage.results.integration && stage.results.energy.size() < 2)
    stage.results.bond_from = stage.results.bond_to = {};
  stage.results.energies_resumed = stage.progress.resumed;
  stage.results.energy_groups = stage.evaluator.group_count();
  return std::move(stage.results);
}

}  // namespace

Calculation::Calculation(const Communicator& comm, const Job& job, const RunOptions& options,
                         Evaluator::Use use)
    : all(comm),
      options_(options),
      use_(use),
      memory_(parallel::memory_room(all, options.solver.memory_limit)),
      model_(all, job, static_cast<double>(memory_)) {
  choose_rules(job);
  require(options.energy_groups >= 0 && options.energy_groups <= all.size(),
          fmt::format("there cannot be {} energy groups on {} ranks", options.energy_groups, all.size()));
  require(!options.resume || !options.output.empty(), "resuming needs an output folder");
  if (all.size() > 1) {
    Hash hash(fingerprints_of(all, model_, {}).job);
    hash.add({1.0 * options.energy_groups, options.output.empty() ? 0.0 : 1.0, options.resume ? 1.0 : 0.0,
              model_.born.tolerance, 1.0 * model_.born.max_iterations, job.poisson ? 1.0 : 0.0});
    require_same_on_all(all, hash);
  }
  require_definite_leads(all, model_);
  if (model_.has_overlap) require_definite_overlap(all, model_, memory_);
}

void Calculation::choose_rules(const Job& job) {
  const bool is_once = use_ == Evaluator::Use::once;
  if (model_.is_coupled()) {
    if (std::exchange(model_.integration, std::nullopt))
      model_.notes.emplace_back(
          "scattering joins the points here, so the integrals are on a grid and [integration] is not used");
  } else if (!model_.integration && (job.poisson || (is_once && job.energies.empty()))) {
    model_.integration.emplace();
  }
  if (is_once && job.energies.size() == 1 && !model_.integration && !job.poisson)
    model_.wanted.density = model_.wanted.current = model_.wanted.bond_current = false;
  model_.subsystems = subsystems_of(model_);
  if (model_.is_coupled() || sweeps_bias(job)) use_ = Evaluator::Use::repeatedly;
}

Evaluator& Calculation::set_up(int energies) {
  constexpr int points_in_a_round = 120;
  if (evaluator_) return *evaluator_;
  const int points = model_.integration ? points_in_a_round * static_cast<int>(model_.subsystems.size()) : 1;
  Evaluator& evaluator = evaluator_.emplace(all, model_, options_, memory_, std::max(energies, points), use_);
  ready_at_ = MPI_Wtime();
  return evaluator;
}

void Calculation::set_potential(std::span<const double> on_orbitals,
                                const std::vector<std::vector<double>>& on_leads) {
  if (!potential_) potential_.emplace(model_);
  potential_->apply(all, model_, on_orbitals, on_leads);
  if (evaluator_) evaluator_->update();
  if (floor_) floor_->update();
}

void Calculation::set_chemical_potentials(std::span<const double> mu) {
  require(mu.size() == model_.contacts.size(),
          fmt::format("there are {} chemical potentials, but the device has {} leads", mu.size(),
                      model_.contacts.size()));
  require(std::ranges::all_of(mu, [](double value) { return std::isfinite(value); }),
          "a chemical potential is not finite");
  all.agree();
  for (std::size_t lead = 0; lead < mu.size(); ++lead) model_.contacts[lead].mu = mu[lead];
}

SpectrumFloor& Calculation::spectrum_floor() {
  Options options = options_.solver;
  options.memory_limit = memory_;
  return floor_ ? *floor_ : floor_.emplace(all, model_, options);
}

Results Calculation::blank_results(std::span<const double> energies) const {
  Results results{{energies.begin(), energies.end()}};
  results.notes = model_.notes;
  results.warnings = model_.warnings;
  results.first_orbital = static_cast<Index>(model_.results_part(all, model_.size).first);
  if (!model_.wanted.bond_current) return results;
  const Stretch bonds = model_.results_part(all, model_.bond_count);
  for (const auto& [list, end] :
       {std::pair(&results.bond_from, &Element::row), std::pair(&results.bond_to, &Element::col)}) {
    std::vector<Index> ends;
    for (const Element& element : model_.rows.elements) {
      if (element.row != element.col) ends.push_back(element.*end);
    }
    list->resize(bonds.size());
    add_across<Index>(all, model_.rows.bonds, ends, bonds, *list);
  }
  return results;
}

Results Calculation::solve(const Request& request) {
  if (model_.is_coupled()) return solve_coupled(request);
  const std::span<const double> energies = request.energies;
  const bool integrates = model_.integration && model_.wants_integrals();
  const auto floor =
      integrates && needs_floor(model_) ? std::optional(spectrum_floor().find()) : std::nullopt;
  const bool sums_states =
      !model_.integration && energies.size() > 1 && (model_.wanted.density || model_.free_dimensions > 0);
  const bool starts_below_spectrum = sums_states && spectrum_floor().is_below_spectrum(energies.front());
  if (use_ == Evaluator::Use::once) floor_.reset();
  Stage stage{all,
              model_,
              set_up(unsolved(model_, energies, request.checkpoints)),
              request.checkpoints,
              request.progress,
              blank_results(energies)};
  if (!energies.empty()) sweep_energies(stage, energies, starts_below_spectrum);
  if (integrates) integrate(stage, floor);
  return finished(stage);
}

Results Calculation::solve_roughly(const Request& request, double tolerance) {
  const auto settings = std::tuple(model_.wanted, model_.integration, model_.born);
  // The systems are analysed for all that is wanted.
  if (!model_.is_coupled()) set_up(1);
  if (!model_.is_coupled() || evaluator_) model_.wanted = {false, false, /*density=*/true, false, false};
  if (model_.integration) model_.integration->tolerance = tolerance;
  model_.born.tolerance = tolerance;
  const auto restore = [&] { std::tie(model_.wanted, model_.integration, model_.born) = settings; };
  try {
    Results results = solve({model_.is_coupled() ? request.energies : std::span<const double>(),
                             request.states, nullptr, request.progress});
    restore();
    return results;
  } catch (...) {
    restore();
    throw;
  }
}

std::vector<double> Calculation::chosen_grid(double least_top) {
  const double step = step_for(model_);
  double top = least_top;
  double hardest = 0;
  double warmest = std::ranges::max(model_.contacts, {}, &Contact::temperature).temperature;
  for (const Phonon& phonon : model_.phonons) {
    hardest = std::max(hardest, phonon.energy);
    warmest = std::max(warmest, phonon.temperature);
  }
  constexpr double tail = 10;  // in kT
  for (const Contact& contact : model_.contacts)
    top = std::max(top, contact.mu + tail * boltzmann * warmest + hardest + step);
  // Scattering gives the lowest states a tail, and a potential that is still changing may lower them.
  return even_grid(step, spectrum_floor().find_within(step) - hardest - 3 * step, top);
}

void Calculation::start_born(std::vector<double> energies, const StateStore& states) {
  born_.reset();
  model_.subsystems = subsystems_of(model_, energies.back() - energies.front());
  const Evaluator& evaluator = set_up(static_cast<int>(energies.size()));
  born_.emplace(all, model_, evaluator, std::move(energies)).resume(states);
}

Results Calculation::solve_coupled(const Request& request) {
  const bool chooses = request.energies.empty();
  std::vector<std::string> notes;
  std::vector<double> energies(request.energies.begin(), request.energies.end());
  if (chooses) energies = born_ ? born_->energies() : BornIteration::stored_energies(request.states, notes);
  if (chooses && (energies.empty() || !spectrum_floor().is_below_spectrum(energies.front())))
    energies = chosen_grid(energies.empty() ? model_.mean_mu() : energies.back());
  while (true) {
    if (!born_ || born_->energies() != energies) start_born(energies, request.states);
    BornIteration& born = *born_;  // NOLINT(bugprone-unchecked-optional-access)
    Stage stage{all, model_, set_up(1), nullptr, request.progress, blank_results(energies)};
    const double current = born.converge(stage, request.states);
    // Over a barrier the current flows far above the chemical potentials.
    constexpr double negligible = 1e-3;
    const double longest =
        energies.back() + 40 * std::ranges::max(model_.contacts, {}, &Contact::temperature).kt();
    double top = energies.back();
    while (chooses && top < longest && born.current_above(top) > negligible * current)
      top += step_for(model_);
    if (top > energies.back() && top < longest) {
      energies = chosen_grid(top + 4 * step_for(model_));
      continue;
    }
    if (chooses) {
      notes.push_back(fmt::format("the energies are {} from {:.6g} to {:.6g} eV, in steps of {:.6g} eV",
                                  energies.size(), energies.front(), energies.back(), step_for(model_)));
    }
    stage.results.notes.insert(stage.results.notes.end(), notes.begin(), notes.end());
    born.observe(stage, spectrum_floor().is_below_spectrum(energies.front()));
    return finished(stage);
  }
}

}  // namespace findgf::transport
