#include "transport/loops/born_iteration.hpp"

#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "transport/model/warning.hpp"
#include "transport/observables/current_profile.hpp"
#include "transport/observables/integrands.hpp"
#include "transport/quadrature/trapezoid.hpp"
#include "transport/scattering/anderson.hpp"

namespace findgf::transport {
namespace {

constexpr const char* born_state = "born";
constexpr double seconds_between_states = 1;

/// How many steps the acceleration can remember. Each takes two copies of the diagonals.
std::size_t depth_within(const Communicator& all, const Model& model, const Evaluator& evaluator,
                         std::size_t energies, std::size_t modes) {
  constexpr double least = 3;
  constexpr double most = 20;
  const double own = std::ceil(static_cast<double>(energies) / evaluator.group_count());
  const double copies = 8 + std::min(2.0 * static_cast<double>(modes), static_cast<double>(energies) / own);
  const double each =
      all.reduced(sizeof(double) * own *
                      static_cast<double>(Diagonals::width_for(model) * evaluator.share().sites.size()),
                  MPI_MAX);
  const double depth = std::floor((evaluator.spare_bytes() / each - copies) / 2);
  if (depth >= least) return static_cast<std::size_t>(std::min(depth, most));
  const double need = each * (copies + 2 * least);
  throw Error(
      Failure::memory,
      fmt::format("the Born iteration over {} energies needs {} on each of {} rank{} beside the solver, "
                  "and a rank has {} left; about {:.0f} ranks would fit, or fewer energies",
                  energies, parallel::bytes_text(need), all.size(), all.size() == 1 ? "" : "s",
                  parallel::bytes_text(evaluator.spare_bytes()),
                  std::ceil(all.size() * need / std::max(evaluator.spare_bytes(), need / 100))));
}

double relative_change(const Communicator& all, std::span<const double> from, std::span<const double> to) {
  std::array<double, 2> largest{0, std::numeric_limits<double>::min()};
  for (std::size_t k = 0; k < to.size(); ++k)
    largest = {std::max(largest[0], std::abs(to[k] - from[k])), std::max(largest[1], std::abs(to[k]))};
  all.reduce(std::span<double>(largest), MPI_MAX);
  return largest[0] / largest[1];
}

}  // namespace

BornIteration::BornIteration(const Communicator& all, const Problem& problem, Evaluator& evaluator)
    : all_(all),
      model_(problem.model),
      evaluator_(evaluator),
      energies_(problem.request.energies),
      subsystems_(problem.request.subsystems),
      sites_(evaluator.share().sites),
      modes_(modes_on(model_, energies_, notes_)),
      depth_(depth_within(all, model_, evaluator, energies_.size(), modes_.size())),
      diagonals_(model_, modes_, std::ssize(energies_),
                 Stretch::of(std::ssize(energies_), evaluator.group_number(), evaluator.group_count()),
                 sites_) {
  require(std::ranges::adjacent_find(energies_) == energies_.end(),
          "an energy is given twice; leave one out");
}

std::int64_t BornIteration::place_of(const Point& point) const {
  return std::ranges::lower_bound(energies_, point.energy.real()) - energies_.begin();
}

int BornIteration::group_of(const Point& point) const {
  return Stretch::part_with(place_of(point), std::ssize(energies_), evaluator_.group_count());
}

std::optional<NotConverged> BornIteration::solve(OpenSystem& system, const Point& point, const Needs& needs,
                                                 Green& green, const Tick& tick) const {
  const Scattering scattering =
      diagonals_.scattering(place_of(point), (*subsystems_)[point.subsystem].flavour);
  OpenSystem::Factors factors = system.factor(green.energy, green.leads, scattering.retarded);
  tick();
  Filled& own = green.parts.front();
  own.lesser = factors.lesser(own.occupations, scattering.in, &green.retarded);
  tick();
  factors.add_channels(needs, green);
  return std::nullopt;
}

Stretch BornIteration::own_rows() const {
  const auto width = static_cast<std::int64_t>(Diagonals::width_for(model_));
  return {diagonals_.own().first * width, diagonals_.own().end * width};
}

std::vector<double> BornIteration::stored_energies(const StateStore& store, std::vector<std::string>& notes) {
  const std::optional<StateStore::Found> state = store.find(born_state, notes);
  return state ? state->facts.at("energies").get<std::vector<double>>() : std::vector<double>();
}

void BornIteration::resume(const StateStore& store) {
  const std::optional<StateStore::Found> state = store.find(born_state, notes_);
  if (!state || state->facts.at("energies").get<std::vector<double>>() != energies_) return;
  std::vector<double> values(diagonals_.values().size());
  store.load(*state, std::array{StateStore::Block<double>{own_rows(), sites_, values}});
  diagonals_.set(all_, std::move(values));
  convergence_.iterations = convergence_.resumed = state->facts.at("iterations");
}

// What scatters out of one energy scatters into another, so that the plain sum over them is conserved
// exactly.
void BornIteration::measure(const Reservoirs& bias, const PointTable& table) {
  const std::vector<double> weights = trapezoid_weights(energies_);
  currents_.assign(table.leads, 0);
  first_heat_ = 0;
  double sum = 0;
  double flow = 0;
  double offered = 0;
  for (std::size_t k = 0; k < table.currents.size(); ++k) {
    const std::size_t energy = k / table.leads;
    currents_[k % table.leads] += weights[energy] * table.currents[k];
    if (k % table.leads == 0)
      first_heat_ += weights[energy] * (energies_[energy] - bias.leads[0].mu) * table.currents[k];
    sum += table.currents[k];
    flow += std::abs(table.currents[k]) / static_cast<double>(table.leads);
    offered += table.scalars[energy].open_channels * bias.occupation(k % table.leads, energies_[energy]);
  }
  channels_ = table.scalars.back().open_channels;
  const double rounding = 1e-13 * offered;
  imbalance_ = std::abs(sum) <= rounding ? 0 : std::abs(sum) / flow;
}

void BornIteration::converge(const Problem& problem, const StateStore& store, Progress progress) {
  const GridPoints grid(problem, Point::born);
  Anderson<double> mixer(all_, depth_);
  double saved = MPI_Wtime();
  const auto save = [&] {
    store.save(born_state, {{"energies", energies_}, {"iterations", convergence_.iterations}},
               std::array{StateStore::Block<const double>{own_rows(), sites_, diagonals_.values()}});
    saved = MPI_Wtime();
  };
  for (int iteration = 1;; ++iteration) {
    progress.done = progress.total = 0;
    progress.born_iteration = convergence_.iterations + 1;
    std::vector<double> image(diagonals_.values().size());
    const auto take = [&](std::size_t point, const Record& record) {
      diagonals_.add(image, static_cast<std::int64_t>(grid.energy_of[point]),
                     problem.subsystems()[record.point.subsystem], record.retarded_diagonal,
                     record.electron_diagonal);
    };
    const PointTable table = evaluator_.evaluate(problem, *this, grid.points, nullptr, progress, take);
    ++convergence_.iterations;
    measure(problem.state.reservoirs, grid.summed(problem, table));
    convergence_.error = relative_change(all_, diagonals_.values(), image);
    if (std::max(convergence_.error, imbalance_) <= problem.request.born.tolerance) break;
    diagonals_.set(all_, mixer.next(diagonals_.values(), image));
    const bool is_last = iteration == problem.request.born.max_iterations;
    if (all_.any(is_last || MPI_Wtime() - saved > seconds_between_states)) save();
    if (!is_last) continue;
    throw Error(
        Failure::numerical,
        fmt::format(
            "the Born iteration has not converged: after {} iterations G still changes by {:.1e}, and "
            "current is conserved to {:.1e}; raise born.max_iterations and resume, or raise "
            "born.tolerance",
            convergence_.iterations, convergence_.error, imbalance_));
  }
  save();
}

bool BornIteration::may_flow_above(const Reservoirs& bias, double energy, double share) const {
  double most = 0;
  for (std::size_t lead = 0; lead < bias.leads.size(); ++lead)
    most = std::max(most, bias.leads[lead].kt() * bias.occupation(lead, energy));
  const double current = std::max(-std::ranges::min(currents_), std::ranges::max(currents_));
  return bias.is_biased() && most * std::max(channels_, subsystems_->front().weight) > share * current;
}

// No point has a response of its own, so the whole iteration is run a little to each side of equilibrium.
void BornIteration::observe_thermoelectric(const Problem& problem, Progress progress,
                                           Results& results) const {
  constexpr double nudge = 0.005;  // of kT, and of T; the differences are then off by about its square
  const Reservoir middle{problem.state.reservoirs.mean_mu(),
                         problem.state.reservoirs.leads.front().temperature};
  const std::array<Reservoir, 2> steps{{{nudge * middle.kt(), 0}, {0, nudge * middle.temperature / 10}}};
  Problem near = problem;
  near.request.born.tolerance = std::min(problem.request.born.tolerance, 1e-9);
  BornIteration probe(all_, problem, evaluator_);
  probe.diagonals_.set(all_, diagonals_.values());
  LinearResponse response{};
  try {
    all_.together([&] {
      for (std::size_t k = 0; k < 4; ++k) {
        const double sign = k % 2 == 0 ? 1 : -1;
        const Reservoir step = steps[k / 2];
        std::ranges::fill(near.state.reservoirs.leads, middle);
        near.state.reservoirs.leads[0] = {middle.mu + sign * step.mu,
                                          middle.temperature + sign * step.temperature};
        probe.converge(near, StateStore(all_), progress);
        const double factor = sign * model_.current_unit() / (2 * (step.mu + step.temperature));
        response.current[k / 2] += factor * probe.currents_[0];
        response.heat[k / 2] += factor * probe.first_heat_;
      }
    });
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
    return;
  }
  response.write_to(results);
}

void BornIteration::observe(const Problem& problem, bool starts_below_spectrum, Progress progress,
                            Results& results) const {
  results.notes.insert(results.notes.end(), notes_.begin(), notes_.end());
  results.born = convergence_;
  if (problem.request.wanted.thermoelectric && energies_.size() > 1)
    observe_thermoelectric(problem, progress, results);
  const Reservoirs& bias = problem.state.reservoirs;
  const Stage stage{all_, problem, *this, evaluator_, nullptr, progress, {&bias, 1}, {&results, 1}};
  if (model_.phonons.empty()) return sweep_energies(stage, starts_below_spectrum);

  CurrentProfile profile(all_, model_, evaluator_.rows(), energies_.size());
  sweep_energies(stage, starts_below_spectrum, [&](std::size_t energy, const Record& record) {
    profile.add(energy, model_.current_unit() * problem.subsystems()[record.point.subsystem].filled_weight,
                record);
  });
  std::move(profile).write_to(results);
  std::vector<double> power = diagonals_.power();
  for (double& value : power)
    value *= model_.current_unit() * (energies_[1] - energies_[0]) /
             std::pow(model_.free_spacing, model_.free_dimensions);
  const Stretch own = model_.results_part(all_, model_.size);
  results.lattice_power.resize(own.size());
  add_across<double>(all_, sites_, power, own, results.lattice_power);
  results.conservation_error = imbalance_;

  constexpr double one_percent = 0.01;
  if (const double share = diagonals_.share_beyond_grid(all_); share > one_percent) {
    warn(results, Concern::energy_grid,
         fmt::format(
             "the grid is too short: {:.2g} % of the phonons' emission and absorption would end outside "
             "{:g} to {:g} eV; give a wider one in [energy]",
             100 * share, energies_.front(), energies_.back()));
  }
  if (may_flow_above(bias, energies_.back(), one_percent)) {
    warn(results, Concern::energy_grid,
         fmt::format("over 1 % of the current may flow above {:g} eV, where the grid ends; give a wider one "
                     "in [energy]",
                     energies_.back()));
  }
}

}  // namespace findgf::transport
