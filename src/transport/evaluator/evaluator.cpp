#include "transport/evaluator/evaluator.hpp"

#include "transport/observables/datasets.hpp"
#include "transport/observables/needs.hpp"

namespace findgf::transport {
namespace {

constexpr double share_for_leads = 0.25;  // of the spare memory
constexpr double share_for_stacks = 0.25;

/// Puts after each point the one that lies `step` above it, if there is one. Returns whether there was any.
bool chain(std::span<const Point> points, double step, std::vector<std::size_t>& list) {
  std::vector<double> energies;
  for (const std::size_t k : list) energies.push_back(points[k].energy.real());
  if (step == 0 || points[list.front()].kind != Point::spectrum || !std::ranges::is_sorted(energies))
    return false;
  std::vector<std::size_t> chained;
  std::vector<bool> is_taken(list.size());
  std::size_t chains = 0;
  for (std::size_t first = 0; first < list.size(); ++first) {
    if (!is_taken[first]) ++chains;
    for (std::optional<std::size_t> k = first; k && !is_taken[*k];
         k = place_on(energies, energies[*k] + step)) {
      is_taken[*k] = true;
      chained.push_back(list[*k]);
    }
  }
  list = std::move(chained);
  return chains < list.size();
}

}  // namespace

Evaluator::Evaluator(const Communicator& all, const Problem& fullest, const RunOptions& options,
                     std::int64_t memory, int points, Use use)
    : all_(all),
      model_(fullest.model),
      report_(options.progress),
      use_(use),
      groups_(all, fullest, options, memory, points,
              [this] {
                if (!dispatcher_) return;
                dispatcher_->set_born_iteration(self_energy_->iteration());
                crew_ != nullptr ? crew_->attend() : dispatcher_->tick();
              }),
      leaders_(all.split(groups_.own().is_root() ? 0 : 1)),
      spare_bytes_(std::max(0.0, all.reduced(groups_.seats() * groups_.solver().spare_bytes(), MPI_MIN))),
      leads_at_once_(all.reduced(groups_.solver().contacts(fullest).crystals().energies_at_once(), MPI_MIN)),
      shared_step_(all.reduced(groups_.solver().contacts(fullest).crystals().shared_step(), MPI_MIN)) {
  if (fullest.request.integration && !fullest.model.has_scattering()) {
    const double each = share_for_stacks * spare_bytes_ / seats();
    all.together([&] {
      for (int seat = 0; seat < seats(); ++seat) narrow_stack_ = groups_.solver(seat).stack_within(each);
      narrow_stack_ = all.reduced(static_cast<int>(narrow_stack_), MPI_MIN);
    });
    if (narrow_stack_ > 1) spare_bytes_ *= 1 - share_for_stacks;
  }
  using enum PointSolver::Solutions;
  const bool is_coupled = fullest.model.is_coupled();
  if (use == Use::once && fullest.subsystems().size() == 1 && !is_coupled) return;
  const PointSolver::Solutions kept = is_coupled ? until_dropped : use == Use::repeatedly ? lasting : none;
  for (int seat = 0; seat < seats(); ++seat)
    groups_.solver(seat).keep_up_to(share_for_leads * spare_bytes_, kept, seats());
  spare_bytes_ *= 1 - share_for_leads;
}

std::size_t Evaluator::stack_size(const Problem& problem, const Point& point) const {
  if (problem.model.has_scattering()) return 1;
  if (const std::shared_ptr<const Basis>& basis = problem.state.hamiltonian->basis)
    return ChainLanes::stack_size(basis->valleys[problem.subsystems()[point.subsystem].flavour]);
  return point.kind == Point::spectrum ? 1 : narrow_stack_;
}

Evaluator::Tasks Evaluator::tasks_for(const Problem& problem, const SelfEnergy& self_energy,
                                      std::span<const Point> points,
                                      std::span<const Checkpoints::Place> places) const {
  std::map<std::pair<int, int>, std::vector<std::size_t>> lists;  // by owner and subsystem
  std::map<SelfEnergy::Bundle, std::size_t> task_of;
  Tasks tasks;
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (places[k].file >= 0) continue;
    if (const std::optional<SelfEnergy::Bundle> bundle = self_energy.bundle_of(problem, points[k])) {
      const auto [task, is_new] = task_of.try_emplace(*bundle, tasks.points.size());
      (is_new ? tasks.points.emplace_back() : tasks.points[task->second]).push_back(k);
      continue;
    }
    lists[{past_groups_.of(points[k]), points[k].subsystem}].push_back(k);
  }
  std::vector<int> owners(tasks.points.size(), Dispatcher::anyone);
  // Turning to another subsystem takes work, so a group stays with one while many points are left.
  std::size_t left = problem.subsystems().size() > 1 && !problem.model.is_coupled() ? points.size() : 0;
  for (auto& [key, list] : lists) {
    if (chain(points, shared_step_, list) && left == 0) left = list.size();
    const int owner = key.first;
    // Several tasks for each group keep them level.
    const std::size_t parts = owner == Dispatcher::anyone ? 2 * groups_.count() - 1 : 1;
    for (auto first = list.begin(); first != list.end(); first += std::ssize(tasks.points.back())) {
      constexpr std::size_t longest = 32;  // for the progress and a stop
      const std::size_t stay = std::min(longest, left / 4 / groups_.count() / seats());
      const std::size_t stack = stack_size(problem, points[*first]);
      const std::size_t size =
          stack > 1 ? std::clamp<std::size_t>(list.size() / parts, 1, stack)
                    : std::max(stay, std::clamp<std::size_t>(list.size() / parts, 1, leads_at_once_));
      tasks.points.emplace_back(first, first + std::min<std::ptrdiff_t>(size, list.end() - first));
      owners.push_back(owner);
      left -= std::min(left, tasks.points.back().size());
    }
  }
  // A pack has a task for each seat, but at the end fewer. A lone group with several seats takes all at once.
  const auto count = static_cast<int>(owners.size());
  for (int task = 0, room = 0; task < count; ++task, --room) {
    if (room > 0 && owners[task] == owners[task - 1]) continue;
    room = groups_.count() == 1 && seats() > 1 ? count
                                               : std::clamp((count - task) / groups_.count(), 1, seats());
    tasks.first_task.push_back(task);
    tasks.owners.push_back(owners[task]);
  }
  tasks.first_task.push_back(count);
  return tasks;
}

void Evaluator::solve_task(PointSolver& solver, const Problem& problem, SelfEnergy& self_energy,
                           std::span<const Point> points, std::span<const std::size_t> list,
                           const Visit& take) const {
  std::vector<Point> own;
  for (const std::size_t k : list) own.push_back(points[k]);
  for (std::size_t at = 0, at_once = 0; at < list.size(); at += at_once) {
    const bool go_together = stack_size(problem, own[at]) > 1 || self_energy.bundle_of(problem, own[at]);
    for (at_once = 1; go_together && at + at_once < own.size() && own[at + at_once].kind == own[at].kind;)
      ++at_once;
    std::vector<Complex> ahead;
    for (std::size_t k = at; at % leads_at_once_ == 0 && k < std::min(list.size(), at + leads_at_once_); ++k)
      ahead.push_back(own[k].energy);
    if (ahead.size() > 1 && !problem.model.is_coupled() &&
        !(problem.model.has_eta() && own[at].kind == Point::spectrum))
      solver.contacts(problem, own[at].subsystem).crystals().solve_ahead(ahead);
    solver.drop_solutions();
    self_energy.solve(solver, problem, std::span(own).subspan(at, at_once),
                      [&](std::size_t k, const Record& record) { take(list[at + k], record); });
  }
}

void Evaluator::work(const Problem& problem, SelfEnergy& self_energy, std::span<const Point> points,
                     const Tasks& tasks, Checkpoints* checkpoints, const Visit& take) {
  const Communicator& group = groups_.own();
  const auto solve = [&](int task, int seat, const Visit& visit) {
    solve_task(groups_.solver(seat), problem, self_energy, points, tasks.points[task], visit);
  };
  const auto save = [&](const Record& record) {
    if (checkpoints != nullptr) checkpoints->append(group, groups_.number(), record);
  };
  if (seats() > 1 && dispatcher_) {
    const double record_bytes =
        1000 + sizeof(double) * static_cast<double>((2 + problem.request.parts()) * share().numbers());
    Crew crew(*dispatcher_, {tasks.first_task, solve, save, take,
                             static_cast<std::size_t>(spare_bytes_ / 8 / record_bytes)});
    crew_ = &crew;
    return crew.work_off(seats());
  }
  for (int task = 0; (task = group.reduced(dispatcher_ ? dispatcher_->next() : -1, MPI_MAX)) >= 0;) {
    solve(task, 0, [&](std::size_t point, const Record& record) {
      save(record);
      take(point, record);
      if (dispatcher_) dispatcher_->count_points();
    });
  }
}

PointTable Evaluator::evaluate(const Problem& problem, SelfEnergy& self_energy, std::span<const Point> points,
                               Checkpoints* checkpoints, Progress& progress, const Visit& visit) {
  groups_.load(problem);
  const Communicator& group = groups_.own();
  const std::size_t leads = problem.lead_count();
  std::size_t resolved = 0;
  for (const Dataset* dataset : lead_spectra(problem)) {
    if (!points.empty() && points.front().kind == Point::spectrum)
      resolved += size_of(dataset->shape(problem, 1));
  }
  PointTable table{leads, std::vector<Scalars>(points.size()),
                   std::vector<double>(points.size() * leads * leads),
                   std::vector<double>(points.size() * leads), std::vector<double>(points.size() * resolved)};
  if (std::ranges::count(points, Point::ladder, &Point::kind) > 0) table.heat.resize(points.size() * leads);
  std::vector<int> solved_by(points.size());
  const Visit take = [&](std::size_t k, const Record& record) {
    visit(k, record);
    if (!group.is_root()) return;
    table.scalars[k] = record.scalars;
    for (const auto& [all, row] : PointTable::rows) {
      const std::size_t width = (table.*all).size() / points.size();
      require((record.*row).size() <= width, "a checkpoint is of another device");
      std::ranges::copy(record.*row, (table.*all).data() + k * width);
    }
    solved_by[k] = groups_.number();
  };

  const std::vector<Checkpoints::Place> places =
      checkpoints != nullptr ? checkpoints->locate(points) : std::vector<Checkpoints::Place>(points.size());
  int stored = 0;
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (places[k].file >= 0 && stored++ % groups_.count() == groups_.number())
      take(k, checkpoints->read(places[k], share()));
  }
  progress.done += stored;
  progress.resumed += stored;
  progress.total += static_cast<int>(points.size());

  const Tasks tasks = tasks_for(problem, self_energy, points, places);
  points_solved_ +=
      static_cast<double>(problem.model.is_coupled() ? tasks.points.size() : points.size() - stored);
  batches_ += tasks.points.empty() ? 0 : 1;
  self_energy_ = &self_energy;
  if (group.is_root()) dispatcher_.emplace(leaders_, tasks.owners, progress, report_);
  all_.agree();
  std::exception_ptr failure;
  try {
    group.together([&] { work(problem, self_energy, points, tasks, checkpoints, take); });
  } catch (...) {
    failure = std::current_exception();
  }
  crew_ = nullptr;
  if (dispatcher_) dispatcher_->finish(failure != nullptr);
  if (failure) std::rethrow_exception(failure);
  progress.done = progress.total;

  all_.reduce(std::span(reinterpret_cast<double*>(table.scalars.data()),
                        points.size() * sizeof(Scalars) / sizeof(double)),
              MPI_SUM);
  for (const auto& [all, row] : PointTable::rows) all_.reduce(std::span(table.*all), MPI_SUM);
  if (use_ == Use::once || problem.model.is_coupled() || groups_.count() == 1) return table;
  all_.reduce(std::span(solved_by), MPI_SUM);
  for (std::size_t k = 0; k < points.size(); ++k) past_groups_.remember(points[k], solved_by[k]);
  return table;
}

std::vector<std::vector<Bands>> Evaluator::bands(const Problem& problem, std::span<const Stretch> sets,
                                                 double low, double high) {
  std::vector<std::pair<int, int>> subsystems;  // with their sets
  for (int set = 0; set < std::ssize(sets); ++set) {
    for (std::int64_t k = sets[set].first; k < sets[set].end; ++k) subsystems.emplace_back(k, set);
  }
  // One crystal's bands have work for some ranks, so a few are shared by all.
  constexpr int few = 8;
  const bool is_divided = std::ssize(subsystems) >= std::min(few, group_count());
  const Communicator& workers = is_divided ? group() : all_;
  const Stretch own =
      Stretch::of(std::ssize(subsystems), is_divided ? groups_.number() : 0, is_divided ? group_count() : 1);
  struct Band {
    int set;
    int lead;
    std::array<double, 2> range;
    bool is_edge;
  };
  std::vector<Band> found;
  all_.agree();
  workers.together([&] {
    for (const auto& [subsystem, set] : std::span(subsystems).subspan(own.first, own.size())) {
      for (int lead = 0; const auto& contact : groups_.solver().contacts(problem, subsystem).list()) {
        const auto [ranges, edges] = contact->bands(workers, low, high);
        for (const std::array<double, 2>& range : ranges) found.push_back({set, lead, range, false});
        for (const double edge : edges) found.push_back({set, lead, {edge, edge}, true});
        ++lead;
      }
    }
  });
  if (!workers.is_root()) found.clear();
  std::vector bands(sets.size(), std::vector<Bands>(problem.lead_count()));
  for (const auto& [set, lead, range, is_edge] : all_.all_gather_lists<Band>(found))
    is_edge ? bands[set][lead].edges.push_back(range[0]) : bands[set][lead].ranges.push_back(range);
  return bands;
}

}  // namespace findgf::transport
