#include "transport/evaluator/crew.hpp"

namespace findgf::transport {

void Crew::attend() {
  dispatcher_.count_points(unreported_.exchange(0));
  dispatcher_.tick();
  is_halted_ = dispatcher_.is_halted();
  if (has_last_pack_ || begun_ < given_) return;
  if (const int pack = dispatcher_.next(); pack >= 0) {
    const std::scoped_lock lock(mutex_);
    for (int task = work_.first_task[pack]; task < work_.first_task[pack + 1]; ++task)
      turns_.push_back({task});
    given_ = static_cast<int>(turns_.size());
  } else {
    has_last_pack_ = true;
  }
  threads::announce();
}

int Crew::take(bool /*is_owner*/) {
  return is_halted_ || begun_ == given_ ? none : begun_++;
}

void Crew::run(int turn, int seat) {
  std::unique_lock lock(mutex_);
  Turn& own = turns_[turn];
  lock.unlock();
  work_.solve(own.task, seat, [&](std::size_t point, const Record& record) {
    const std::scoped_lock alone(mutex_);
    work_.save(record);
    ++unreported_;
    if (turn == first_open_ || waiting_ >= work_.most_waiting) return work_.take(point, record);
    own.waiting.emplace_back(point, record);
    ++waiting_;
  });
  lock.lock();
  own.is_done = true;
  for (; first_open_ < std::ssize(turns_); ++first_open_) {
    for (const auto& [point, record] : std::exchange(turns_[first_open_].waiting, {})) {
      --waiting_;
      work_.take(point, record);
    }
    if (!turns_[first_open_].is_done) break;
  }
}

}  // namespace findgf::transport
