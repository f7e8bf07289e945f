#include "transport/loops/self_consistency.hpp"

#include <fmt/format.h>

#include "transport/checkpoint/old_fingerprints.hpp"
#include "transport/model/warning.hpp"

namespace findgf::transport {
namespace {

constexpr const char* potential_state = "potential";
constexpr std::size_t steps_remembered = 12;
constexpr double loosest = 1e-2;  // of the density
constexpr double far_off = 1;     // eV

Bias between(const Bias& from, Bias to, double share) {
  for (const auto list : {&Bias::voltages, &Bias::mu}) {
    for (std::size_t k = 0; k < (to.*list).size(); ++k)
      (to.*list)[k] = std::lerp((from.*list)[k], (to.*list)[k], share);
  }
  return to;
}

/// A relative error of the density moves U by that share of some kT, so it may stay far above U's own.
Request for_density_alone(const Problem& problem, double change, double tolerance) {
  Request request = problem.request;
  request.asked =
      request.wanted = {.transmission = false, .dos = false, .current = false, .bond_current = false};
  request.wants_lattice = false;
  request.born.tolerance = std::clamp(change, std::min(loosest, tolerance), loosest);
  if (!request.integration) return request;
  request.energies.clear();
  if (problem.model.phonons.empty()) {
    request.integration->tolerance = request.born.tolerance;
    return request;
  }
  // Ladders go on from where they were, so their error moves with U and does not hold the loop up.
  request.born.tolerance *= 10;
  request.integration->tolerance =
      std::max(std::min(30 * change, 3 * loosest), request.integration->tolerance);
  return request;
}

}  // namespace

SelfConsistency::SelfConsistency(Calculation& calculation, const Model& model, Poisson poisson)
    : calculation_(calculation),
      all_(calculation.all),
      model_(model),
      poisson_(std::move(poisson)),
      electrostatics_(make_electrostatics(all_, model_, poisson_, {.memory_limit = calculation.memory()})),
      twin_mixer_(all_, steps_remembered) {}

Fingerprints SelfConsistency::old_fingerprints(const Problem& problem) const {
  return old_sweep_fingerprints(all_, problem, poisson_.tolerance,
                                [&](Hash& hash) { electrostatics_->add_materials(hash); });
}

void SelfConsistency::save(const Guess& state, const StateStore& states) const {
  if (!states.keeps_states()) return;
  states.save(
      potential_state, {{"iterations", convergence_.iterations}, {"error", convergence_.error}},
      std::array{StateStore::Block<const double>{{0, 1}, Stretch::of(model_.size, all_), state.potential}});
}

Problem SelfConsistency::at(const Problem& problem, const Guess& state) const {
  return {model_,
          {with_potential(all_, model_, to_results(all_, model_, state.potential),
                          electrostatics_->on_leads(state.potential)),
           problem.state.reservoirs.with_mu(state.bias.mu)},
          problem.request};
}

void SelfConsistency::Scaling::apply(std::span<const double> first, std::span<double> density) {
  for (std::size_t k = factors.size(); k < density.size(); ++k)
    factors.push_back(density[k] > 0 && first[k] < 1e6 * density[k] ? first[k] / density[k] : 1);
  for (std::size_t k = 0; k < density.size(); ++k) density[k] *= factors[k];
}

Results SelfConsistency::evaluate(const Problem& problem, Guess& state, Journal journal) {
  journal.progress.poisson_iteration = convergence_.iterations + 1;
  Results results = calculation_.begin(problem, journal);
  ++convergence_.iterations;
  std::vector<double> density = to_even(all_, model_, results.density);
  if (scaling_.is_on) scaling_.apply(state.density, density);
  state.density = std::move(density);
  results.potential = to_results(all_, model_, state.potential);
  return results;
}

/// Phonons with free motion make a step cost as much as dozens without them, and change U by only some meV.
bool SelfConsistency::is_led_by_twin(const Problem& problem) const {
  return !model_.phonons.empty() && model_.free_dimensions > 0 && problem.request.integration &&
         !poisson_.electrostatics;
}

std::optional<Electrostatics::Vector> SelfConsistency::settle_twin(const Problem& problem, Guess state,
                                                                   double change, const Journal& journal) {
  Model bare = model_;
  bare.phonons.clear();
  bare.dephasing = {};
  bare.state.reservoirs.dimensions = bare.free_dimensions;
  Problem ballistic{bare, bare.state, for_density_alone(problem, 0, loosest)};
  ballistic.request.subsystems =
      std::make_shared<const std::vector<Subsystem>>(subsystems_of(bare, ballistic.request.wanted));
  Poisson few = poisson_;
  few.max_iterations = std::min(few.max_iterations, 20);
  const bool is_scaled = !state.density.empty();
  const double tolerance = std::max(is_scaled ? 0.01 * change : 1e-4, 0.1 * poisson_.tolerance);
  bool is_reached = false;
  const bool has_fitted = all_.fits([&] {
    const std::unique_ptr<Calculation> calculation = calculation_.beside(ballistic);
    SelfConsistency twin(*calculation, bare, std::move(few));
    twin.convergence_.error = is_scaled ? tolerance : far_off;
    twin.scaling_ = {.is_on = is_scaled};
    twin_mixer_.skip();
    is_reached =
        twin.attempt(ballistic, state, {tolerance, 1, /*is_last_step=*/false}, journal, twin_mixer_) &&
        twin.convergence_.is_reached;
  });
  if (has_fitted && is_reached) return std::move(state.potential);
  twin_mixer_.forget();
  return std::nullopt;
}

std::optional<Results> SelfConsistency::attempt(const Problem& problem, Guess& state, const Attempt& settings,
                                                const Journal& journal, Anderson<double>& mixer) {
  double before = far_off;
  bool is_full = false;
  bool has_twin = is_led_by_twin(problem) && settings.damping == 1;
  for (int iteration = 1; iteration <= poisson_.max_iterations; ++iteration) {
    // Once this step is likely to be the last, it is taken in full.
    const double expected = convergence_.error * std::clamp(convergence_.error / before, 0.05, 1.0);
    const bool is_last = iteration == poisson_.max_iterations;
    // Ladders stay as fine as they have been, so going back would save nothing.
    is_full = settings.is_last_step &&
              (expected < settings.tolerance || is_last || (is_full && !model_.phonons.empty()) ||
               (has_twin && convergence_.error < 2 * loosest));
    Problem step = at(problem, state);
    // Scaled densities are compared with the first, so all have one tolerance.
    if (!is_full)
      step.request = for_density_alone(problem, scaling_.is_on ? 0 : convergence_.error, settings.tolerance);
    Results results;
    std::vector<double> image;
    double change = 0;
    try {
      all_.together([&] {
        results = evaluate(step, state, journal);
        image = electrostatics_->next(state);
        for (std::size_t k = 0; k < image.size(); ++k) {
          change = std::max(change, std::abs(image[k] - state.potential[k]));
          image[k] = std::lerp(state.potential[k], image[k], settings.damping);
        }
        change = all_.reduced(change, MPI_MAX);
        if (is_full && (change <= settings.tolerance || is_last))
          calculation_.complete(step, journal, results);
      });
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      failure_ = error.what();
      return std::nullopt;
    }
    before = std::exchange(convergence_.error, change);
    convergence_.is_reached = convergence_.error <= settings.tolerance;
    if (convergence_.is_reached && (is_full || !settings.is_last_step)) return results;
    // A step that has made things much worse says that the mixer's memory is of another regime.
    if (convergence_.error > 3 * before) mixer.forget();
    if (has_twin) {
      std::optional<std::vector<double>> settled = settle_twin(problem, state, change, journal);
      has_twin = settled.has_value();
      if (!has_twin) mixer.forget();
      image = std::move(settled).value_or(image);
    }
    state.potential = mixer.next(state.potential, image);
    if (settings.is_last_step) save(state, journal.states);
    if (is_last) return results;
  }
  return std::nullopt;
}

std::optional<Results> SelfConsistency::approach(const Problem& problem, Guess& state, const Guess* near,
                                                 const Journal& journal) {
  constexpr int steps = 4;
  constexpr double damping = 0.5;
  const Bias goal = state.bias;
  const Bias start =
      near != nullptr ? near->bias : Bias{goal.voltages, std::vector(goal.mu.size(), goal.mu.front())};
  std::optional<Guess> reached = near != nullptr ? std::optional(*near) : std::nullopt;
  std::optional<Results> results;
  for (int step = near != nullptr ? 1 : 0; step <= steps; ++step) {
    const bool is_last = step == steps;
    state.bias = is_last ? goal : between(start, goal, 1.0 * step / steps);
    state.potential = electrostatics_->first_guess(state.bias, reached ? &*reached : nullptr);
    convergence_.error = far_off;
    Anderson<double> mixer(all_, steps_remembered);
    results = attempt(problem, state,
                      {is_last ? poisson_.tolerance : std::max(poisson_.tolerance, 1e-3), damping, is_last},
                      journal, mixer);
    if (results && convergence_.is_reached) reached = state;
  }
  return results;
}

Results SelfConsistency::solve(const Problem& problem, const Bias& bias, const Guess* near,
                               const Journal& journal) {
  Guess state{bias};
  std::vector<std::string> notes;
  convergence_ = {.error = far_off};
  twin_mixer_.forget();
  Anderson<double> mixer(all_, steps_remembered);
  if (const std::optional<StateStore::Found> stored = journal.states.find(potential_state, notes)) {
    const Stretch own = Stretch::of(model_.size, all_);
    state.potential.resize(own.size());
    journal.states.load(*stored, std::array{StateStore::Block<double>{{0, 1}, own, state.potential}});
    convergence_ = {stored->facts.at("iterations"), stored->facts.at("iterations"),
                    stored->facts.at("error")};
  } else {
    state.potential = electrostatics_->first_guess(bias, near);
    if (is_led_by_twin(problem))
      state.potential = settle_twin(problem, state, far_off, journal).value_or(state.potential);
  }
  std::optional<Results> found =
      attempt(problem, state, {poisson_.tolerance, 1, /*is_last_step=*/true}, journal, mixer);
  if (!found || !convergence_.is_reached) {
    notes.emplace_back("a bias point was tried again in smaller steps");
    found = approach(problem, state, near, journal);
  }
  if (!found) throw Error(Failure::numerical, failure_);
  Results& results = *found;
  results.poisson = convergence_;
  results.notes.insert(results.notes.end(), notes.begin(), notes.end());
  if (convergence_.is_reached) {
    electrostatics_->warn(state, results);
    save(state, journal.states);
  } else {
    warn(results, Concern::not_converged,
         fmt::format("the potential has not converged, also in smaller steps: it still changes by {:.1e} eV "
                     "after {} iterations; "
                     "raise poisson.max_iterations and resume, or {}",
                     convergence_.error, convergence_.iterations,
                     problem.request.integration
                         ? "tighten the integration"
                         : "add [integration], since the density jumps as levels cross "
                           "the energies of a fixed grid"));
  }
  return std::move(results);
}

}  // namespace findgf::transport
