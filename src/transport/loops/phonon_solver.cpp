#include "transport/loops/phonon_solver.hpp"

#include <fmt/format.h>

#include "transport/integrals/energy_sweep.hpp"
#include "transport/integrals/integration.hpp"
#include "transport/integrals/window_domain.hpp"
#include "transport/loops/chosen_energies.hpp"
#include "transport/model/sum_across.hpp"
#include "transport/model/warning.hpp"
#include "transport/observables/current_profile.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::transport {
namespace {

std::optional<std::vector<double>> own_grid_of(const Problem& problem) {
  return problem.request.integration ? std::nullopt : std::optional(problem.request.energies);
}

/// The spectra, with the current's profile.
void sweep_with_profile(const Stage& stage, bool starts_below_spectrum, const Evaluator::Visit& visit = {}) {
  const Problem& problem = stage.problem;
  CurrentProfile profile(stage.all, problem.model, stage.evaluator.rows(), problem.request.energies.size());
  stage.results[0].energy = problem.request.energies;
  sweep_energies(stage, starts_below_spectrum, [&](std::size_t energy, const Record& record) {
    profile.add(energy,
                problem.model.current_unit() * problem.subsystems()[record.point.subsystem].filled_weight,
                record);
    if (visit) visit(energy, record);
  });
  std::move(profile).write_to(stage.results[0]);
}

}  // namespace

PhononModel::PhononModel(const Problem& problem, double tolerance)
    : modes(problem.request.integration ? modes_within(problem.model, tolerance, notes)
                                        : modes_on(problem.model, problem.request.energies, notes)),
      least_width(problem.request.integration ? 1e-5 * std::min(tolerance, 1e-3) * problem.model.energy_scale
                                              : 0),
      tail(std::ceil((problem.model.free_dimensions > 0 ? 10 : 7) - std::log(tolerance))) {}

PhononSolver::PhononSolver(const Communicator& all, const Problem& problem, PhononModel model,
                           Evaluator& evaluator, SpectrumFloor& floor)
    : all_(all),
      model_(std::move(model)),
      evaluator_(evaluator),
      floor_(floor),
      bias_(problem.state.reservoirs),
      own_grid_(own_grid_of(problem)),
      ladders_(all, problem.model, evaluator, model_.modes, model_.least_width),
      reach_{model_.tail} {}

bool PhononSolver::suits(const Problem& problem) const {
  return problem.state.reservoirs == bias_ && own_grid_of(problem) == own_grid_;
}

Stage PhononSolver::stage_of(const Problem& problem, Journal& journal, Results& results) {
  return {all_,        problem,      ladders_, evaluator_, journal.checkpoints, journal.progress,
          {&bias_, 1}, {&results, 1}};
}

Results PhononSolver::solve(const Problem& problem, Journal journal) {
  Results results = blank_results(all_, problem);
  results.notes.insert(results.notes.end(), model_.notes.begin(), model_.notes.end());
  ladders_.turn_to(problem, journal.states, results.notes);
  const Stage stage = stage_of(problem, journal, results);
  own_grid_ ? sweep_own_grid(stage) : integrate_ladders(stage);
  if (!results.born) results.born.emplace();
  results.born->resumed = ladders_.tally().resumed;
  results.energies_resumed = journal.progress.resumed;
  results.energy_groups = evaluator_.group_count();
  return results;
}

void PhononSolver::complete(const Problem& problem, Journal journal, Results& results) {
  if (!own_grid_) {
    judge_least_width(problem, journal.progress, results);
    sweep_spectra(stage_of(problem, journal, results));
  }
  results.energies_resumed += journal.progress.resumed;
  if (problem.request.wanted.thermoelectric && (results.integration || results.energy.size() > 1))
    add_thermoelectric(problem, journal.progress, results);
}

void PhononSolver::integrate_ladders(const Stage& stage) {
  const Problem& problem = stage.problem;
  if (needs_floor(problem)) {
    constexpr double resolution = 0.01;  // eV
    // It stays where it is while the potential settles.
    const double lowest = floor_.find_within(problem, resolution / 2) - resolution;
    std::optional<double>& floor = reach_.floor;
    if (!floor || lowest < *floor || lowest > *floor + 3 * resolution) floor = lowest - resolution;
    // The second is the higher if the leads leave the lowest states nearly empty.
    const double near = floor_.find(problem, {&bias_, 1}).energy;
    ladders_.widen_from(std::max(*floor, near));
    if (const double kt = problem.warmest_kt(); kt > 0)
      reach_.tail = std::max(reach_.tail,
                             std::min(Domain::longest_tail, model_.tail + (near - bias_.highest_mu()) / kt));
  }
  LadderDomain domain(stage, ladders_, reach_);
  domain.remember(integrate(stage, domain));
}

void PhononSolver::sweep_spectra(const Stage& stage) {
  const Problem& problem = stage.problem;
  LadderDomain domain(stage, ladders_, reach_);
  const auto [low, high] = domain.range();
  const Problem spectra = problem.request.energies.empty()
                              ? with_chosen_energies(problem, model_.modes.step, low, high)
                              : problem;
  const auto [lowest, highest] = domain.cover(spectra.request.energies);
  ladders_.plan_spectra(spectra, lowest, highest);
  const std::optional<Convergence> of_integrals = stage.results[0].born;
  sweep_with_profile(stage.of(spectra), /*starts_below_spectrum=*/false);
  if (spectra.request.has_chosen_energies && of_integrals) stage.results[0].born = of_integrals;
}

void PhononSolver::sweep_own_grid(const Stage& stage) {
  const Problem& problem = stage.problem;
  const Model& model = problem.model;
  const std::span<const double> energies = problem.request.energies;
  Results& results = stage.results[0];
  const double step = model_.modes.step / static_cast<double>(model_.modes.stride);
  std::vector<double> sums(problem.lead_count() + 1);  // of the currents, and then the channels at the top
  sweep_with_profile(stage, !model.has_tails() && floor_.is_below_spectrum(problem, energies.front()),
                     [&](std::size_t energy, const Record& record) {
                       const Subsystem& subsystem = problem.subsystems()[record.point.subsystem];
                       if (!evaluator_.group().is_root()) return;
                       add_to(sums, step * subsystem.filled_weight, record.currents);
                       if (energy + 1 == energies.size())
                         sums.back() += subsystem.weight * record.scalars.open_channels;
                     });
  const Stretch own = model.results_part(all_, model.size);
  if (energies.size() > 1) {
    results.lattice_power = sum_across<double>(all_, evaluator_.share().sites, ladders_.power(), own);
    for (double& value : results.lattice_power) value *= model.current_unit() * step;
  }
  const Ladders::Tally tally = ladders_.tally();
  results.conservation_error = tally.imbalance;
  if (tally.imbalance > 10 * problem.request.born.tolerance)
    warn(results, Concern::conservation, fmt::format("current is conserved only to {:.1e}", tally.imbalance));
  if (problem.request.wanted.density && tally.filling.error > 1e-3) {
    warn(results, Concern::occupation,
         fmt::format("at E = {:.6g} eV, some states touch the leads too weakly for the scattering to settle "
                     "their occupation",
                     tally.filling.energy));
  }
  if (step == 0) return;

  constexpr double one_percent = 0.01;
  if (tally.beyond > one_percent) {
    warn(results, Concern::energy_grid,
         fmt::format(
             "the grid is too short: {:.2g} % of the phonons' emission and absorption would end outside "
             "{:g} to {:g} eV; give a wider one in [energy]",
             100 * tally.beyond, energies.front(), energies.back()));
  }
  all_.reduce(std::span(sums), MPI_SUM);
  const double channels = std::max(sums.back(), problem.subsystems().front().weight);
  double above = 0;
  double current = 0;
  for (std::size_t lead = 0; lead < problem.lead_count(); ++lead) {
    above = std::max(above, channels * bias_.leads[lead].kt() * bias_.occupation(lead, energies.back()));
    current = std::max(current, std::abs(sums[lead]));
  }
  if (bias_.is_biased() && above > one_percent * current) {
    warn(results, Concern::energy_grid,
         fmt::format("over 1 % of the current may flow above {:g} eV, where the grid ends; give a wider one "
                     "in [energy]",
                     energies.back()));
  }
}

// With no real part in Σr, a level that widens itself through the phonons has less weight than one that the
// least width rules. Where that width has a share, its effect is measured.
void PhononSolver::judge_least_width(const Problem& problem, const Progress& progress,
                                     Results& results) const {
  const double tolerance = problem.request.integration.value_or(Integration()).tolerance;
  if (!problem.request.wanted.density || !results.integration ||
      ladders_.share_of_least_width() < 0.1 * tolerance)
    return;
  PhononModel wider = model_;
  wider.least_width *= 8;
  Problem alone = problem;
  alone.request.wanted = {.transmission = false, .dos = false, .current = false, .bond_current = false};
  alone.request.wants_lattice = false;
  const StateStore nowhere(all_);
  std::vector<double> change =
      PhononSolver(all_, alone, wider, evaluator_, floor_).solve(alone, {nowhere, nullptr, progress}).density;
  add_to(change, -1, results.density);
  const double size = all_.reduced(largest_entry(results.density), MPI_MAX);
  const double error = size > 0 ? all_.reduced(largest_entry(change), MPI_MAX) / size : 0;
  if (error <= tolerance) return;
  results.integration->error = std::max(results.integration->error, error);
  warn(
      results, Concern::tolerance,
      fmt::format(
          "the density may be off by {:.1e} of the largest entry or more, where the tolerance is {:.1e}; the "
          "phonons widen a bound level by little more than {:.0e} eV, and its weight is then anywhere from "
          "half to all of a state; leave out so weak a mode, or tighten integration.tolerance",
          error, tolerance, model_.least_width));
}

// No point has a response of its own, so the whole device is solved a little to each side of equilibrium.
void PhononSolver::add_thermoelectric(const Problem& problem, const Progress& progress,
                                      Results& results) const {
  Problem near = problem;
  Request& request = near.request;
  // Of kT, and of T; the differences are then off by about its square.
  const double nudge =
      std::min(0.005, std::sqrt(request.integration ? request.integration->tolerance : 1) / 3);
  const Reservoir middle{bias_.mean_mu(), bias_.leads.front().temperature};
  const std::array<Reservoir, 2> steps{{{nudge * middle.kt(), 0}, {0, nudge * middle.temperature / 10}}};
  request.wanted = {
      .transmission = false, .dos = false, .density = false, .bond_current = false, .heat_current = true};
  if (request.integration) request.energies.clear();
  request.born.tolerance = std::min(request.born.tolerance, 1e-9);
  LinearResponse response{};
  Reach reach{model_.tail};
  double error = 0;
  try {
    all_.together([&] {
      for (std::size_t k = 0; k < 4; ++k) {
        const double sign = k % 2 == 0 ? 1 : -1;
        const Reservoir step = steps[k / 2];
        std::ranges::fill(near.state.reservoirs.leads, middle);
        near.state.reservoirs.leads[0] = {middle.mu + sign * step.mu,
                                          middle.temperature + sign * step.temperature};
        PhononSolver solver(all_, near, model_, evaluator_, floor_);
        solver.reach_ = reach;
        const StateStore nowhere(all_);
        const Results nudged = solver.solve(near, {nowhere, nullptr, progress});
        reach = solver.reach_;
        if (nudged.integration) error = std::max(error, nudged.integration->error);
        response.current[k / 2] += sign * nudged.current[0] / (2 * (step.mu + step.temperature));
        response.heat[k / 2] += sign * nudged.heat_current[0] / (2 * (step.mu + step.temperature));
      }
    });
  } catch (const Error& failure) {
    if (failure.failure() != Failure::numerical) throw;
    return;
  }
  response.write_to(results);
  if (!results.seebeck || !request.integration || error <= request.integration->tolerance) return;
  warn(results, Concern::tolerance,
       fmt::format("the thermoelectric coefficients come from currents that may be off by {:.1e}, where the "
                   "tolerance is {:.1e}",
                   error, request.integration->tolerance));
}

}  // namespace findgf::transport
