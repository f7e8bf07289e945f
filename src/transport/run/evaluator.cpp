#include "transport/run/evaluator.hpp"

#include "transport/observables/observables.hpp"

namespace findgf::transport {
namespace {

constexpr double share_for_leads = 0.25;  // of the spare memory
constexpr std::size_t most_remembered = 1 << 17;

}  // namespace

Evaluator::Evaluator(const Communicator& all, const Model& model, const RunOptions& options,
                     std::int64_t memory, int points, Use use)
    : all_(all),
      model_(model),
      report_(options.progress),
      use_(use),
      groups_(all, model, options, memory, points,
              [this] {
                if (dispatcher_) dispatcher_->tick();
              }),
      leaders_(all.split(groups_.own().is_root() ? 0 : 1)),
      spare_bytes_(std::max(0.0, all.reduced(groups_.solver().spare_bytes(), MPI_MIN))),
      points_in_a_task_(all.reduced(groups_.solver().leads().energies_at_once(), MPI_MIN)) {
  if (use == Use::once) return;
  groups_.solver().leads().keep_up_to(share_for_leads * spare_bytes_);
  spare_bytes_ *= 1 - share_for_leads;
}

Evaluator::Tasks Evaluator::tasks_for(std::span<const Point> points,
                                      std::span<const Checkpoints::Place> places) const {
  std::map<int, std::vector<std::size_t>> by_owner;
  for (std::size_t k = 0; k < points.size(); ++k) {
    const auto known = group_of_.find(points[k]);
    if (places[k].file < 0)
      by_owner[known != group_of_.end() ? known->second : Dispatcher::anyone].push_back(k);
  }
  Tasks tasks;
  for (const auto& [owner, list] : by_owner) {
    // Several tasks for each group keep them level.
    const std::size_t parts = owner == Dispatcher::anyone ? 2 * groups_.count() - 1 : 1;
    const std::size_t size = std::clamp<std::size_t>(list.size() / parts, 1, points_in_a_task_);
    for (auto first = list.begin(); first != list.end(); first += std::ssize(tasks.points.back())) {
      tasks.points.emplace_back(first, first + std::min<std::ptrdiff_t>(size, list.end() - first));
      tasks.owners.push_back(owner);
    }
  }
  return tasks;
}

void Evaluator::work(std::span<const Point> points, const Tasks& tasks, Checkpoints* checkpoints,
                     const Visit& take) {
  const Communicator& group = groups_.own();
  PointSolver& solver = groups_.solver();
  for (int task = 0; (task = group.reduced(dispatcher_ ? dispatcher_->next() : -1, MPI_MAX)) >= 0;) {
    std::vector<Complex> energies;
    for (const std::size_t k : tasks.points[task]) energies.push_back(points[k].energy);
    solver.leads().solve_ahead(energies);
    for (const std::size_t k : tasks.points[task]) {
      const Record record = observe(solver.solve(points[k]), points[k]);
      if (checkpoints != nullptr) checkpoints->append(group, groups_.number(), record);
      take(k, record);
      if (dispatcher_) dispatcher_->count_point();
    }
  }
}

PointTable Evaluator::evaluate(std::span<const Point> points, Checkpoints* checkpoints, Progress& progress,
                               const Visit& visit) {
  const Communicator& group = groups_.own();
  const std::size_t leads = model_.contacts.size();
  PointTable table{leads, std::vector<Scalars>(points.size()),
                   std::vector<double>(points.size() * leads * leads),
                   std::vector<double>(points.size() * leads)};
  std::vector<int> solved_by(points.size());
  const Visit take = [&](std::size_t k, const Record& record) {
    visit(k, record);
    if (!group.is_root()) return;
    if (record.transmission.size() > leads * leads || record.currents.size() > leads)
      throw Error(Failure::input, "a checkpoint is of another device");
    table.scalars[k] = record.scalars;
    std::ranges::copy(record.transmission, &table.transmission[k * leads * leads]);
    std::ranges::copy(record.currents, &table.currents[k * leads]);
    solved_by[k] = groups_.number();
  };

  const std::vector<Checkpoints::Place> places =
      checkpoints != nullptr ? checkpoints->locate(points) : std::vector<Checkpoints::Place>(points.size());
  int stored = 0;
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (places[k].file >= 0 && stored++ % groups_.count() == groups_.number())
      take(k, checkpoints->read(places[k], share()));
  }
  progress = {progress.done + stored, progress.resumed + stored,
              progress.total + static_cast<int>(points.size())};

  const Tasks tasks = tasks_for(points, places);
  if (group.is_root()) dispatcher_.emplace(leaders_, tasks.owners, progress, report_);
  all_.agree();
  std::exception_ptr failure;
  try {
    group.together([&] { work(points, tasks, checkpoints, take); });
  } catch (...) {
    failure = std::current_exception();
  }
  if (dispatcher_) dispatcher_->finish(failure != nullptr);
  if (failure) std::rethrow_exception(failure);
  progress.done = progress.total;

  all_.reduce(std::span(reinterpret_cast<double*>(table.scalars.data()),
                        points.size() * sizeof(Scalars) / sizeof(double)),
              MPI_SUM);
  all_.reduce(std::span(table.transmission), MPI_SUM);
  all_.reduce(std::span(table.currents), MPI_SUM);
  if (use_ == Use::once || groups_.count() == 1) return table;
  all_.reduce(std::span(solved_by), MPI_SUM);
  for (std::size_t k = 0; k < points.size() && group_of_.size() < most_remembered; ++k)
    group_of_[points[k]] = solved_by[k];
  return table;
}

std::vector<Bands> Evaluator::bands(double low, double high) {
  return groups_.solver().leads().bands(all_, low, high);
}

}  // namespace findgf::transport
