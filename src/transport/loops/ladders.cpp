#include "transport/loops/ladders.hpp"

#include <fmt/format.h>

#include <numbers>

namespace findgf::transport {
namespace {

/// Earlier releases kept all of a grid's diagonals in one state: energy × flavour × part × site, where the
/// parts are Gⁿ, Gᵖ and, with dephasing, the real part of Gr.
constexpr const char* whole_grid_state = "born";
constexpr double seconds_between_states = 1;
constexpr std::size_t most_short_states = 200;
constexpr double share_for_starts = 0.4;  // of the spare memory, as is the next
constexpr double share_for_iteration = 0.4;

std::string name_of_state(int family, std::size_t ladder) {
  return fmt::format("ladder-{}-{}", family, ladder);
}

}  // namespace

bool keeps_ladders(const Problem& problem) {
  return !problem.request.integration &&
         std::ranges::any_of(problem.model.phonons, [](const Phonon& mode) { return mode.energy > 0; });
}

Ladders::Ladders(const Communicator& all, const Model& model, Evaluator& evaluator, PhononModes modes,
                 double least_width)
    : all_(all),
      evaluator_(evaluator),
      rules_{.modes = std::move(modes),
             .least_width = least_width,
             .spare_bytes = share_for_iteration * evaluator.spare_bytes() / evaluator.seats()},
      starts_(all, evaluator.group(), model, evaluator.share().sites,
              share_for_starts * evaluator.spare_bytes()) {}

void Ladders::turn_to(const Problem& problem, const StateStore& store, std::vector<std::string>& notes) {
  const Request& request = problem.request;
  rules_.tolerance = request.born.tolerance;
  if (request.integration) {
    rules_.momentum_tolerance = 0.5 * request.integration->tolerance;
  } else {
    plan_own_grid(request.energies);
  }
  if (all_.any(std::exchange(hamiltonian_, problem.state.hamiltonian).lock() != problem.state.hamiltonian))
    starts_.grow_old();
  outcomes_.clear();
  share_of_least_width_ = 0;
  store_.emplace(store.on(evaluator_.group()));
  found_.clear();
  if (!std::exchange(is_first_, false)) return;
  std::vector<std::string> names{whole_grid_state};
  for (const int family : problem.families()) {
    for (std::size_t ladder = 0; ladder < of_spectra_.size() && keeps_ladders(problem); ++ladder)
      names.push_back(name_of_state(family, ladder));
  }
  for (const std::string& name : names) {
    if (std::optional<StateStore::Found> found = store.find(name, notes))
      found_.emplace(name, std::move(*found));
  }
}

void Ladders::cover(const Problem& problem, double floor, double high) {
  rules_.thresholds.clear();
  const auto flavours = static_cast<int>(problem.model.flavours.size());
  for (int flavour = 0; flavour < flavours && problem.model.free_dimensions > 0; ++flavour) {
    Thresholds& own = rules_.thresholds.emplace_back(Thresholds{floor});
    for (const Bands& lead : evaluator_.bands(
             problem, Stretch::of(std::ssize(problem.subsystems()), flavour, flavours), floor, high)) {
      own.edges.insert(own.edges.end(), lead.edges.begin(), lead.edges.end());
      if (!lead.edges.empty()) own.lowest.push_back(std::ranges::min(lead.edges));
    }
    std::ranges::sort(own.edges);
  }
}

void Ladders::plan_own_grid(std::span<const double> energies) {
  const auto stride = static_cast<std::size_t>(rules_.modes.stride);
  of_spectra_.assign(stride, {});
  places_.clear();
  for (std::size_t k = 0; k < energies.size(); ++k) {
    of_spectra_[k % stride].push_back(energies[k]);
    places_[energies[k]] = {k % stride, static_cast<std::int64_t>(k / stride)};
  }
}

void Ladders::plan_spectra(const Problem& problem, double low, double high) {
  const double step = rules_.modes.step;
  of_spectra_.clear();
  places_.clear();
  constexpr double lattice = 1e-8;  // of a step: energies this near to a rung are on it
  std::map<std::int64_t, std::size_t> by_offset;
  for (const double energy : problem.request.energies) {
    if (step == 0) {
      if (places_.try_emplace(energy, Place{of_spectra_.size(), 0}).second) of_spectra_.push_back({energy});
      continue;
    }
    const double below =
        std::ceil((energy - low) / step - 0.123);  // an odd share keeps round energies off the seam
    const double first = energy - below * step;
    const auto [ladder, is_new] =
        by_offset.try_emplace(std::llround((first - low) / step / lattice), of_spectra_.size());
    if (is_new) {
      std::vector<double>& rungs = of_spectra_.emplace_back();
      for (int k = 0; first + (k - 1) * step < high; ++k) rungs.push_back(first + k * step);
    }
    places_[energy] = {ladder->second, static_cast<std::int64_t>(below)};
    of_spectra_[ladder->second].at(static_cast<std::size_t>(below)) = energy;
  }
}

std::optional<SelfEnergy::Bundle> Ladders::bundle_of(const Problem& problem, const Point& point) const {
  if (point.kind != Point::spectrum) return std::nullopt;
  return Bundle{problem.subsystems()[point.subsystem].family, places_.at(point.energy.real()).ladder};
}

void Ladders::learn(const PointTable& table) {
  for (const Scalars& scalars : table.scalars)
    share_of_least_width_ =
        std::max(share_of_least_width_, rules_.least_width * std::numbers::pi * scalars.dos);
}

void Ladders::take_old_state(const Problem& problem, const StateStore::Found& found,
                             LadderState& state) const {
  const auto grid = found.facts.at("energies").get<std::vector<double>>();
  const double step = grid.size() > 1 ? grid[1] - grid[0] : 0;
  const std::int64_t parts = problem.model.is_dephased() ? 3 : 2;
  const Stretch sites = evaluator_.share().sites;
  Diagonals& diagonals = state.diagonals;
  for (std::int64_t rung = 0; rung < std::ssize(diagonals.energies); ++rung) {
    const auto near = std::ranges::lower_bound(grid, diagonals.energies[rung] - step / 2);
    if (near == grid.end() || *near > diagonals.energies[rung] + step / 2) continue;
    for (std::int64_t flavour = diagonals.flavours.first; flavour < diagonals.flavours.end; ++flavour) {
      const std::int64_t row = ((near - grid.begin()) * std::ssize(problem.model.flavours) + flavour) * parts;
      std::vector<double> values(2 * sites.size());
      store_->load(found, std::array{StateStore::Block<double>{{row, row + 2}, sites, values}});
      const std::span<const double> electrons = std::span(values).first(sites.size());
      std::vector<double> all(values.begin() + std::ssize(electrons), values.end());
      add_to(all, 1, electrons);
      diagonals.set(diagonals.place(rung, flavour), all, electrons);
    }
  }
  state.iterations = found.facts.at("iterations");
}

LadderState Ladders::start_of(const Problem& problem, int family, const std::vector<double>& energies,
                              const std::string& name) const {
  LadderState state = starts_.nearest(problem, family, energies, rules_.modes.step);
  const auto own = found_.find(name);
  if (own != found_.end() && own->second.facts.at("energies").get<std::vector<double>>() == energies) {
    Diagonals& diagonals = state.diagonals;
    store_->load(
        own->second,
        std::array{StateStore::Block<double>{
            {0, static_cast<std::int64_t>(diagonals.rows())}, evaluator_.share().sites, diagonals.values}});
    state.iterations = own->second.facts.at("iterations");
  } else if (const auto whole = found_.find(whole_grid_state); whole != found_.end() && starts_.is_empty()) {
    take_old_state(problem, whole->second, state);
  }
  return state;
}

/// With a name, its state is kept.
void Ladders::converge(Ladder& ladder, const std::string& name) {
  using Clock = std::chrono::steady_clock;
  Clock::time_point saved = Clock::now();
  const auto save = [&] {
    const Diagonals& diagonals = ladder.state().diagonals;
    store_->save(
        name, {{"energies", diagonals.energies}, {"iterations", ladder.state().iterations}},
        std::array{StateStore::Block<const double>{
            {0, static_cast<std::int64_t>(diagonals.rows())}, evaluator_.share().sites, diagonals.values}});
    saved = Clock::now();
  };
  iteration_ = ladder.state().iterations + 1;
  const bool has_settled = ladder.converge([&] {
    iteration_ = ladder.state().iterations + 1;
    if (!name.empty() &&
        evaluator_.group().any(Clock::now() - saved > std::chrono::duration<double>(seconds_between_states)))
      save();
  });
  if (!name.empty() && (!has_settled || of_spectra_.size() <= most_short_states)) save();
  if (!has_settled) throw Error(Failure::numerical, ladder.why_unsettled());
}

void Ladders::solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
                    const Take& take) {
  const Point& first = points.front();
  // Of a contact's tail below the ladders. Unlike theirs, it stands for its own subsystem alone.
  if (first.kind == Point::contour) return Ballistic().solve(solver, problem, points, take);
  const int family = problem.subsystems()[first.subsystem].family;
  std::vector<double> energies;
  std::string name;
  for (std::int64_t rung = 0; rung < first.rungs; ++rung)
    energies.push_back(first.energy.real() + static_cast<double>(rung) * rules_.modes.step);
  if (first.kind == Point::spectrum) {
    const std::size_t number = places_.at(first.energy.real()).ladder;
    energies = of_spectra_[number];
    if (keeps_ladders(problem)) name = name_of_state(family, number);
  }
  LadderRules rules = rules_;
  rules.serves_spectra = first.kind == Point::spectrum;
  LadderState start = start_of(problem, family, energies, name);
  if (problem.request.has_chosen_energies) {
    // Nothing is summed from these, so they need only make a good picture.
    rules.tolerance =
        std::max(rules.tolerance, problem.request.integration.value_or(Integration()).tolerance);
    rules.momentum_tolerance *= 30;
    start.layouts.clear();
  }
  Ladder ladder(solver, problem, rules, std::move(start));
  converge(ladder, name);
  if (first.kind == Point::ladder) {
    Record record = ladder.sum();
    record.point = first;
    take(0, record);
    const std::scoped_lock lock(mutex_);
    return starts_.add(ladder.state());
  }

  std::map<std::pair<std::int64_t, std::int64_t>, std::vector<std::size_t>> by_rung_and_flavour;
  for (std::size_t k = 0; k < points.size(); ++k)
    by_rung_and_flavour[{places_.at(points[k].energy.real()).rung,
                         problem.kpoints_of(points[k].subsystem).first}]
        .push_back(k);
  for (const auto& [key, list] : by_rung_and_flavour) {
    std::vector<Record> records = ladder.spectra(key.first, static_cast<int>(key.second));
    for (const std::size_t k : list) {
      Record& record = records[points[k].subsystem - key.second];
      record.point = points[k];
      take(k, record);
    }
  }
  if (problem.request.integration) return;
  const auto [excess, flow] = ladder.excess_and_flow();
  const auto [beyond, within] = ladder.state().diagonals.beyond_and_within(problem.model, rules_.modes);
  const FillingError filling = ladder.filling_error();
  const double once = 1.0 / evaluator_.group().size();
  const std::scoped_lock lock(mutex_);
  outcomes_[{family, energies.front()}] = {ladder.state().diagonals.power(problem.model, rules_.modes),
                                           {once * excess, once * flow, beyond, within},
                                           filling};
  starts_.add(ladder.state());
}

std::vector<double> Ladders::power() const {
  std::vector<double> sum(evaluator_.share().sites.size());
  for (const auto& [ladder, outcome] : outcomes_) add_to(sum, 1, outcome.power);
  return sum;
}

Ladders::Tally Ladders::tally() const {
  std::array<double, 4> sums{};
  FillingError own;
  for (const auto& [ladder, outcome] : outcomes_) {
    std::ranges::transform(sums, outcome.sums, sums.begin(), std::plus());
    own = std::ranges::max(own, outcome.filling, {}, &FillingError::error);
  }
  const double error = all_.reduced(own.error, MPI_MAX);
  const double energy =
      all_.reduced(own.error == error ? own.energy : std::numeric_limits<double>::max(), MPI_MIN);
  all_.reduce(std::span<double>(sums), MPI_SUM);
  const auto [excess, flow, beyond, within] = sums;
  int resumed = 0;
  for (const auto& [name, found] : found_)
    resumed = std::max(resumed, found.facts.at("iterations").get<int>());
  return {
      excess > 0 ? excess / flow : 0, beyond > 0 ? beyond / (beyond + within) : 0, resumed, {error, energy}};
}

}  // namespace findgf::transport
