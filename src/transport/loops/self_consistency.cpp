#include "transport/loops/self_consistency.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "transport/checkpoint/old_fingerprints.hpp"
#include "transport/loops/ballistic_twin.hpp"
#include "transport/loops/bias_path.hpp"
#include "transport/model/warning.hpp"

namespace findgf::transport {
namespace {

constexpr const char* potential_state = "potential";
constexpr double loosest = 1e-2;     // of the density
constexpr double on_the_way = 1e-3;  // the tolerance before the last step, in eV
constexpr double far_off = 1;        // eV

/// A relative error of the density moves U by that share of some kT, so it may stay far above U's own.
Request for_density_alone(const Problem& problem, double change, double tolerance) {
  Request request = problem.request;
  request.asked =
      request.wanted = {.transmission = false, .dos = false, .current = false, .bond_current = false};
  request.wants_lattice = false;
  request.is_rough = true;
  request.born.tolerance = std::clamp(change, std::min(loosest, tolerance), loosest);
  if (!request.integration) return request;
  request.energies.clear();
  if (problem.model.phonons.empty()) {
    request.integration->tolerance = std::min(3 * std::max(change, tolerance), loosest);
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
      electrostatics_(make_electrostatics(all_, model_, poisson_, {.memory_limit = calculation.memory()},
                                          equilibria_of(calculation, model))),
      twin_mixer_(all_) {}

Fingerprints SelfConsistency::old_fingerprints(const Problem& problem) const {
  return old_sweep_fingerprints(all_, problem, poisson_.tolerance,
                                [&](Hash& hash) { electrostatics_->add_materials(hash); });
}

void SelfConsistency::save(const Guess& state, const StateStore& states) const {
  if (!states.keeps_states() || !keeps_states_) return;
  states.save(
      potential_state,
      {{"iterations", convergence_.iterations},
       {"error", convergence_.error},
       {"at_voltages", state.bias.voltages},
       {"at_mu", state.bias.mu},
       {"leap", leap_}},
      std::array{StateStore::Block<const double>{{0, 1}, Stretch::of(model_.size, all_), state.potential}});
}

std::optional<SelfConsistency::Guess> SelfConsistency::load(const Bias& goal, const StateStore& states) {
  const std::optional<StateStore::Found> stored = states.find(potential_state, remarks_.notes);
  if (!stored) return std::nullopt;
  const io::Json& facts = stored->facts;
  const Stretch own = Stretch::of(model_.size, all_);
  Guess state{{facts.value("at_voltages", goal.voltages), facts.value("at_mu", goal.mu)},
              std::vector<double>(own.size())};
  states.load(*stored, std::array{StateStore::Block<double>{{0, 1}, own, state.potential}});
  leap_ = facts.value("leap", "");
  convergence_ = {facts.at("iterations"), facts.at("iterations"), facts.at("error")};
  return state;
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

/// Phonons make a step cost as much as dozens without them, and change U by only some meV.
bool SelfConsistency::is_led_by_twin(const Problem& problem) const {
  return !model_.phonons.empty() && model_.is_grid && problem.request.integration && !poisson_.electrostatics;
}

std::optional<Electrostatics::Vector> SelfConsistency::settle_twin(const Problem& problem, Guess state,
                                                                   double change, const Journal& journal,
                                                                   const Guess* near) {
  const Model bare = ballistic_twin(model_);
  const Problem ballistic = density_problem(bare, for_density_alone(problem, 0, loosest));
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
    twin.keeps_states_ = false;
    twin_mixer_.skip();
    const Attempt settings{tolerance, 1, /*is_last_step=*/false};
    const std::optional<Results> found =
        is_scaled ? twin.attempt(ballistic, state, settings, journal, twin_mixer_)
                  : twin.approach(ballistic, state, near, settings, journal, /*is_close=*/false);
    is_reached = found && twin.convergence_.is_reached && twin.remarks_.warnings.empty();
  });
  if (has_fitted && is_reached) return std::move(state.potential);
  twin_mixer_.forget();
  return std::nullopt;
}

std::optional<Results> SelfConsistency::attempt(const Problem& problem, Guess& state, const Attempt& settings,
                                                const Journal& journal, PotentialMixer& mixer) {
  double before = far_off;
  std::vector<double> least;  // error so far
  bool is_full = false;
  bool has_twin = is_led_by_twin(problem) && settings.damping == 1;
  for (int iteration = 1; iteration <= poisson_.max_iterations; ++iteration) {
    // Once this step is likely to be the last, it is taken in full.
    const double expected = convergence_.error * std::clamp(convergence_.error / before, 0.05, 1.0);
    const bool is_last = iteration == poisson_.max_iterations;
    // Near the end, a rough density would lead away from the full one's solution. And ladders stay as fine as
    // they have been, so going back would save nothing.
    const bool stays_full =
        is_full && (convergence_.error < 10 * settings.tolerance || !model_.phonons.empty());
    is_full = settings.is_last_step && (expected < settings.tolerance || is_last || stays_full ||
                                        (has_twin && convergence_.error < 2 * loosest));
    Problem step = at(problem, state);
    // Scaled densities are compared with the first, so all have one tolerance.
    if (!is_full)
      step.request = for_density_alone(problem, scaling_.is_on ? 0 : convergence_.error, settings.tolerance);
    step.request.is_in_loop = true;
    step.request.share_for_density = electrostatics_->share_for_density();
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
        if (!is_full || (change > settings.tolerance && !is_last) ||
            calculation_.complete(step, journal, results))
          return;
        // More modes move the solution a little.
        change = std::max(change, 2 * settings.tolerance);
        least.clear();
        mixer.skip();
      });
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      failure_ = error.what();
      return std::nullopt;
    }
    before = std::exchange(convergence_.error, change);
    convergence_.is_reached = convergence_.error <= settings.tolerance;
    if (convergence_.is_reached && (is_full || !settings.is_last_step)) return results;
    constexpr std::size_t patience = 5;
    least.push_back(std::min(change, least.empty() ? change : least.back()));
    if (settings.is_hasty && least.size() > patience && !convergence_.is_reached &&
        least.back() > least.rbegin()[patience] / 3)
      return std::nullopt;
    if (has_twin) {
      std::optional<std::vector<double>> settled = settle_twin(problem, state, change, journal);
      has_twin = settled.has_value();
      if (!has_twin) mixer.forget();
      image = std::move(settled).value_or(image);
    }
    state.potential = mixer.next(state.potential, image, settings.follows_flow);
    save(state, journal.states);
    if (is_last) return results;
  }
  return std::nullopt;
}

std::optional<Results> SelfConsistency::step_to(const Problem& problem, Guess& state, const Attempt& settings,
                                                const Journal& journal) {
  PotentialMixer mixer(all_);
  std::optional<Results> results = attempt(problem, state, settings, journal, mixer);
  convergence_.is_reached = convergence_.is_reached && results;
  return results;
}

bool SelfConsistency::is_doubtful(const Guess& state, const Guess* from, bool has_well) const {
  const double far_from_neutral = has_well ? 0.1 : 0.3;
  return electrostatics_->imbalance(state) >
         far_from_neutral + (from != nullptr ? electrostatics_->imbalance(*from) : 0);
}

std::optional<Results> SelfConsistency::approach(const Problem& problem, Guess& state, const Guess* near,
                                                 const Attempt& last, const Journal& journal, bool is_close) {
  constexpr int few_iterations = 6;
  const bool has_well = electrostatics_->has_well(state.bias, state.potential);
  const Bias start = near != nullptr ? near->bias : BiasPath::equilibrium_for(state.bias);
  BiasPath path(start, state.bias, has_well);
  // With no well there is one solution, so the shortest step's is that.
  const auto is_false = [&](const Guess* from) {
    return (!path.is_shortest() || (has_well && from != nullptr)) && is_doubtful(state, from, has_well);
  };
  if (is_close || path.is_last()) {
    std::optional<Results> results = step_to(
        problem, state, {last.tolerance, 1, last.is_last_step, has_well && !is_close && !path.is_shortest()},
        journal);
    if (convergence_.is_reached && !is_false(near)) {
      warn_of_leap(/*has_solution=*/true);
      return results;
    }
    remarks_.notes.emplace_back("a bias point was tried again in smaller steps");
    if (path.is_last() && !path.is_shortest()) path.retreat();
  }

  const auto take = [&](Guess guess, bool is_last, bool is_patient) {
    state = std::move(guess);
    convergence_.error = far_off;
    return step_to(
        problem, state,
        {is_last ? last.tolerance : std::max(last.tolerance, on_the_way), is_patient ? 0.5 : 1,
         is_last && last.is_last_step, has_well && !is_patient, has_well && is_patient && !path.is_lost()},
        journal);
  };
  std::optional<Guess> reached = near != nullptr ? std::optional(*near) : std::nullopt;
  for (const bool is_patient : {false, true}) {
    if (reached || path.is_shortest()) break;
    take({start, electrostatics_->first_guess(start, nullptr)}, /*is_last=*/false, is_patient);
    if (convergence_.is_reached) reached = state;
  }
  std::vector<double> surprise;  // by how much the last step's first guess was off
  while (true) {
    const Guess* from = reached ? &*reached : nullptr;
    const std::vector<double> plain = electrostatics_->first_guess(path.bias(), from);
    Guess guess{path.bias(), plain};
    add_to(guess.potential, path.growth(), surprise);
    const int before = convergence_.iterations;
    leap_.clear();
    if (has_well && path.is_lost())
      leap_ = from != nullptr ? fmt::format("past mu = {:.4g} eV", fmt::join(from->bias.mu, ", "))
                              : "from equilibrium";
    std::optional<Results> results = take(std::move(guess), path.is_last(), path.is_shortest());
    const bool is_good = convergence_.is_reached && !is_false(from);
    if (path.is_last() && (is_good || path.is_lost() || (path.is_shortest() && !has_well))) {
      warn_of_leap(is_good);
      convergence_.is_reached = is_good;
      return results;
    }
    if (!is_good) {
      path.retreat();
      continue;
    }
    // The shortest step may have jumped to another branch.
    surprise = path.is_shortest() ? plain : state.potential;
    add_to(surprise, -1, plain);
    reached = state;
    path.advance(convergence_.iterations - before <= few_iterations);
  }
}

// Past a well the last point may have jumped.
void SelfConsistency::extrapolate(Guess& state, const Guess& near, const Guess& before) {
  const double growth = BiasPath::growth_in_a_row(before.bias, near.bias, state.bias);
  if (growth == 0 || electrostatics_->has_well(state.bias, state.potential)) return;
  add_to(state.potential, growth, near.potential);
  add_to(state.potential, -growth, electrostatics_->first_guess(near.bias, &before));
}

void SelfConsistency::warn_of_leap(bool has_solution) {
  if (leap_.empty()) return;
  warn(remarks_, Concern::branch,
       has_solution ? fmt::format("the potential could not be followed {}, where its branch may end; this "
                                  "solution was found in one leap from there, and there may be others",
                                  leap_)
                    : fmt::format("no solution with neutral ends was found {}. Without scattering there may "
                                  "be none, once a notch before a barrier holds states that no lead fills; "
                                  "a wider undoped spacer puts that off",
                                  leap_));
}

void SelfConsistency::describe(Results& point) {
  const Guess state{point.bias, to_even(all_, model_, point.potential), to_even(all_, model_, point.density)};
  electrostatics_->describe(state, point);
}

Results SelfConsistency::solve(const Problem& problem, const Bias& bias, std::span<const Guess> starts,
                               const Journal& journal) {
  const Guess* near = starts.empty() ? nullptr : starts.data();
  convergence_ = {.error = far_off};
  remarks_ = {};
  leap_.clear();
  twin_mixer_.forget();
  std::optional<Guess> stored = load(bias, journal.states);
  bool is_close =
      stored && std::tie(stored->bias.voltages, stored->bias.mu) == std::tie(bias.voltages, bias.mu);
  if (stored && !is_close) {
    step_to(problem, *stored,
            {std::max(poisson_.tolerance, on_the_way), 1, /*is_last_step=*/false, /*is_hasty=*/true},
            journal);
    if (convergence_.is_reached && !is_doubtful(*stored, near, /*has_well=*/true)) near = &*stored;
    convergence_.error = far_off;
  }
  Guess state = is_close ? *stored : Guess{bias, electrostatics_->first_guess(bias, near)};
  if (!stored && starts.size() > 1) extrapolate(state, starts[0], starts[1]);
  if (!is_close && is_led_by_twin(problem)) {
    std::optional<std::vector<double>> settled = settle_twin(problem, state, far_off, journal, near);
    is_close = settled.has_value();
    state.potential = std::move(settled).value_or(state.potential);
  }
  std::optional<Results> found =
      approach(problem, state, near, {poisson_.tolerance, 1, /*is_last_step=*/true}, journal, is_close);
  if (!found) throw Error(Failure::numerical, failure_);
  Results& results = *found;
  results.poisson = convergence_;
  results.notes.insert(results.notes.end(), remarks_.notes.begin(), remarks_.notes.end());
  for (std::size_t k = 0; k < remarks_.warnings.size(); ++k)
    warn(results, remarks_.warning_codes[k], remarks_.warnings[k]);
  if (convergence_.is_reached) {
    electrostatics_->warn(state, results);
    save(state, journal.states);
  } else if (convergence_.error <= poisson_.tolerance) {
    warn(results, Concern::not_converged,
         "the potential has settled only with an end far from neutral, which is a false solution");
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
