#include "transport/evaluator/dispatcher.hpp"

#include <utility>

namespace findgf::transport {
namespace {

constexpr int tag = 1;

}  // namespace

Dispatcher::Dispatcher(const parallel::Communicator& leaders, std::span<const int> owners, Progress progress,
                       std::function<bool(const Progress&)> report)
    : leaders_(leaders),
      queues_(leaders.size() + 1),
      progress_(progress),
      report_(std::move(report)),
      present_(leaders.size() - 1) {
  for (auto task = static_cast<int>(owners.size()); task-- > 0;)
    queues_[owners[task] == anyone ? leaders.size() : owners[task]].push_back(task);
  // Each leader's first task needs no message.
  for (int leader = 0; leader < leaders.size(); ++leader) {
    const int task = draw(leader);
    if (leader == leaders.rank()) first_task_ = task;
  }
}

int Dispatcher::draw(int leader) {
  std::vector<int>& queue = queues_[leader].empty() ? queues_.back() : queues_[leader];
  if (halted_ || queue.empty()) return -1;
  const int task = queue.back();
  queue.pop_back();
  return task;
}

// Two integers are under any MPI's eager limit, so these sends do not wait.
void Dispatcher::tell(Kind kind) {
  const std::array<int, 2> message{kind, std::exchange(unreported_, 0)};
  MPI_Send(message.data(), 2, MPI_INT, 0, tag, leaders_.get());
  asked_ = kind == request;
}

void Dispatcher::serve() {
  std::array<int, 2> message{};
  MPI_Status status;
  MPI_Recv(message.data(), 2, MPI_INT, MPI_ANY_SOURCE, tag, leaders_.get(), &status);
  progress_.done += message[1];
  halted_ = halted_ || message[0] == failure;
  if (message[0] != request) {
    --present_;
    return;
  }
  const int task = draw(status.MPI_SOURCE);
  MPI_Send(&task, 1, MPI_INT, status.MPI_SOURCE, tag, leaders_.get());
}

void Dispatcher::tick() {
  if (!leaders_.is_root()) return;
  // A probe may only bring the message in, for the next one to find.
  for (int misses = 0; present_ > 0 && misses < 2;) {
    int waiting = 0;
    MPI_Iprobe(MPI_ANY_SOURCE, tag, leaders_.get(), &waiting, MPI_STATUS_IGNORE);
    misses = waiting != 0 ? 0 : misses + 1;
    if (waiting != 0) serve();
  }
  try {
    if (stop_ || !report_ || report_(progress_)) return;
    stop_.emplace(Failure::stopped, "the sweep was stopped");
  } catch (...) {
    stop_ = parallel::current_error();
  }
  halted_ = true;
}

void Dispatcher::count_points(int count) {
  (leaders_.is_root() ? progress_.done : unreported_) += count;
}

int Dispatcher::next() {
  int task = first_task_;
  if (std::exchange(started_, true)) {
    if (leaders_.is_root()) {
      task = draw(0);
    } else {
      MPI_Recv(&task, 1, MPI_INT, 0, tag, leaders_.get(), MPI_STATUS_IGNORE);
      asked_ = false;
    }
  }
  tick();
  if (task >= 0 && !leaders_.is_root()) tell(request);
  return halted_ ? -1 : task;
}

void Dispatcher::finish(bool failed) {
  if (!leaders_.is_root()) {
    int dropped = 0;
    if (asked_) MPI_Recv(&dropped, 1, MPI_INT, 0, tag, leaders_.get(), MPI_STATUS_IGNORE);
    return tell(failed ? failure : farewell);
  }
  halted_ = halted_ || failed;
  while (present_ > 0) {
    serve();
    tick();
  }
  if (stop_ && !failed) throw Error(*stop_);
}

}  // namespace findgf::transport
