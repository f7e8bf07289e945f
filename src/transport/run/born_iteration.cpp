#include "transport/run/born_iteration.hpp"

#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "transport/observables/current_profile.hpp"
#include "transport/quadrature/trapezoid.hpp"
#include "transport/scattering/anderson.hpp"

namespace findgf::transport {
namespace {

constexpr const char* state_name = "born";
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

BornIteration::BornIteration(const Communicator& all, const Model& model, const Evaluator& evaluator,
                             std::vector<double> energies)
    : all_(all),
      model_(model),
      energies_(std::move(energies)),
      groups_(evaluator.group_count()),
      sites_(evaluator.share().sites),
      modes_(modes_on(model, energies_, notes_)),
      depth_(depth_within(all, model, evaluator, energies_.size(), modes_.size())),
      diagonals_(model, modes_, std::ssize(energies_),
                 Stretch::of(std::ssize(energies_), evaluator.group_number(), groups_), sites_) {
  require(std::ranges::adjacent_find(energies_) == energies_.end(),
          "an energy is given twice; leave one out");
}

std::int64_t BornIteration::place_of(const Point& point) const {
  return std::ranges::lower_bound(energies_, point.energy.real()) - energies_.begin();
}

int BornIteration::group_of(const Point& point) const {
  return Stretch::part_with(place_of(point), std::ssize(energies_), groups_);
}

Scattering BornIteration::scattering_at(const Point& point) const {
  return diagonals_.scattering(place_of(point), model_.subsystems[point.subsystem].flavour);
}

Stretch BornIteration::own_rows() const {
  const auto width = static_cast<std::int64_t>(Diagonals::width_for(model_));
  return {diagonals_.own().first * width, diagonals_.own().end * width};
}

std::vector<double> BornIteration::stored_energies(const StateStore& store, std::vector<std::string>& notes) {
  const std::optional<io::Json> facts = store.find(state_name, notes);
  return facts ? facts->at("energies").get<std::vector<double>>() : std::vector<double>();
}

void BornIteration::resume(const StateStore& store) {
  const std::optional<io::Json> facts = store.find(state_name, notes_);
  if (!facts || facts->at("energies").get<std::vector<double>>() != energies_) return;
  std::vector<double> values(diagonals_.values().size());
  store.load(state_name, std::array{StateStore::Block<double>{own_rows(), sites_, values}});
  diagonals_.set(all_, std::move(values));
  convergence_.iterations = convergence_.resumed = facts->at("iterations");
}

// What scatters out of one energy scatters into another, so that the plain sum over them is conserved
// exactly.
double BornIteration::imbalance_of(const PointTable& table) {
  const std::vector<double> weights = trapezoid_weights(energies_);
  std::vector<double> currents(table.leads);
  double sum = 0;
  double flow = 0;
  double offered = 0;
  for (std::size_t k = 0; k < table.currents.size(); ++k) {
    const std::size_t energy = k / table.leads;
    currents[k % table.leads] += weights[energy] * table.currents[k];
    sum += table.currents[k];
    flow += std::abs(table.currents[k]) / static_cast<double>(table.leads);
    offered += table.scalars[energy].open_channels *
               model_.occupation(model_.contacts[k % table.leads], energies_[energy]);
  }
  current_ = std::max(-std::ranges::min(currents), std::ranges::max(currents));
  channels_ = table.scalars.back().open_channels;
  const double rounding = 1e-13 * offered;
  return std::abs(sum) <= rounding ? 0 : std::abs(sum) / flow;
}

double BornIteration::converge(Stage& stage, const StateStore& store) {
  const GridPoints grid(model_, energies_, Point::born);
  Anderson<double> mixer(all_, depth_);
  double saved = MPI_Wtime();
  const auto save = [&] {
    store.save(state_name, {{"energies", energies_}, {"iterations", convergence_.iterations}},
               std::array{StateStore::Block<const double>{own_rows(), sites_, diagonals_.values()}});
    saved = MPI_Wtime();
  };
  for (int iteration = 1;; ++iteration) {
    stage.progress.done = stage.progress.total = 0;
    stage.progress.born_iteration = convergence_.iterations + 1;
    std::vector<double> image(diagonals_.values().size());
    const auto take = [&](std::size_t point, const Record& record) {
      diagonals_.add(image, static_cast<std::int64_t>(grid.energy_of[point]),
                     model_.subsystems[record.point.subsystem], record.retarded_diagonal,
                     record.electron_diagonal);
    };
    const PointTable table = stage.evaluator.evaluate(grid.points, nullptr, stage.progress, take, this);
    ++convergence_.iterations;
    imbalance_ = imbalance_of(grid.summed(model_, table, energies_.size()));
    convergence_.error = relative_change(all_, diagonals_.values(), image);
    if (std::max(convergence_.error, imbalance_) <= model_.born.tolerance) break;
    diagonals_.set(all_, mixer.next(diagonals_.values(), image));
    const bool is_last = iteration == model_.born.max_iterations;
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
  return current_;
}

double BornIteration::current_above(double energy) const {
  double most = 0;
  for (const Contact& contact : model_.contacts)
    most = std::max(most, contact.kt() * model_.occupation(contact, energy));
  return model_.is_biased() ? most * std::max(channels_, model_.subsystems.front().weight) : 0;
}

void BornIteration::observe_heat(const PointTable& table, Results& results) const {
  const double unit = model_.spin_degeneracy * conductance_unit;
  const std::vector<double> weights = trapezoid_weights(energies_);
  results.heat_current.resize(table.leads);
  for (std::size_t k = 0; k < table.currents.size(); ++k) {
    const std::size_t lead = k % table.leads;
    results.heat_current[lead] += unit * weights[k / table.leads] *
                                  (energies_[k / table.leads] - model_.contacts[lead].mu) * table.currents[k];
  }
  std::vector<double> power = diagonals_.power();
  for (double& value : power)
    value *= unit * (energies_[1] - energies_[0]) / std::pow(model_.free_spacing, model_.free_dimensions);
  const Stretch own = model_.results_part(all_, model_.size);
  results.lattice_power.resize(own.size());
  add_across<double>(all_, sites_, power, own, results.lattice_power);
}

void BornIteration::observe(Stage& stage, bool starts_below_spectrum) const {
  Results& results = stage.results;
  results.notes.insert(results.notes.end(), notes_.begin(), notes_.end());
  results.born = convergence_;
  stage.progress.done = stage.progress.total = 0;
  if (model_.phonons.empty()) {
    sweep_energies(stage, energies_, starts_below_spectrum, this);
    return;
  }
  CurrentProfile profile(all_, model_, stage.evaluator.rows(), energies_.size());
  const double unit = model_.spin_degeneracy * conductance_unit;
  const PointTable table = sweep_energies(
      stage, energies_, starts_below_spectrum, this, [&](std::size_t energy, const Record& record) {
        profile.add(energy, unit * model_.subsystems[record.point.subsystem].filled_weight, record);
      });
  std::move(profile).write_to(results);
  observe_heat(table, results);
  results.conservation_error = imbalance_;

  constexpr double one_percent = 0.01;
  if (const double share = diagonals_.share_beyond_grid(all_); share > one_percent) {
    results.warnings.push_back(
        fmt::format("the grid is too short: {:.2g} % of the phonons' emission and absorption would end "
                    "outside {:g} to {:g} eV; "
                    "give a wider one in [energy]",
                    100 * share, energies_.front(), energies_.back()));
  }
  if (current_above(energies_.back()) > one_percent * current_) {
    results.warnings.push_back(fmt::format(
        "over 1 % of the current may flow above {:g} eV, where the grid ends; give a wider one in [energy]",
        energies_.back()));
  }
}

}  // namespace findgf::transport
