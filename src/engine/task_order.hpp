#pragma once

#include <algorithm>

#include "analysis/schedule.hpp"
#include "threads/team.hpp"

namespace findgf::engine {

/// Hands a pass's tasks to threads as they become ready, the most urgent first. A pass allocates nothing
/// here.
class TaskOrder final : threads::Pieces {
 public:
  using Run = threads::Call<void(const analysis::Task&, int seat)>;

  explicit TaskOrder(std::vector<analysis::Task> all) : tasks(std::move(all)), unfinished_(tasks.size()) {
    ready_.reserve(tasks.size());
  }

  void work_off(bool is_forward, int seats, const Run& run) {
    is_forward_ = is_forward;
    run_ = &run;
    left_ = static_cast<int>(tasks.size());
    for (int task = 0; task < left_; ++task) {
      unfinished_[task] = static_cast<int>(awaited(task).size());
      if (unfinished_[task] == 0) make_ready(task);
    }
    threads::work_off(*this, seats);
  }

  const std::vector<analysis::Task> tasks;

 private:
  /// The backward pass is the forward one in reverse.
  [[nodiscard]] auto is_less_urgent() const {
    return [this](int a, int b) {
      return is_forward_ ? tasks[a].remaining < tasks[b].remaining : tasks[a].remaining > tasks[b].remaining;
    };
  }

  void make_ready(int task) {
    if (tasks[task].talks) {
      talker_ = task;
      return;
    }
    ready_.push_back(task);
    std::ranges::push_heap(ready_, is_less_urgent());
  }

  int take(bool is_owner) override {
    const bool talks = is_owner && talker_ != none;
    if (!talks && ready_.empty()) return none;
    --left_;
    if (talks) return std::exchange(talker_, none);
    std::ranges::pop_heap(ready_, is_less_urgent());
    const int task = ready_.back();
    ready_.pop_back();
    return task;
  }

  void run(int task, int seat) override { (*run_)(tasks[task], seat); }

  bool finish(int task) override {
    for (const int next : is_forward_ ? tasks[task].after : tasks[task].before) {
      if (--unfinished_[next] == 0) make_ready(next);
    }
    return talker_ != none || !ready_.empty();
  }

  [[nodiscard]] bool is_exhausted() const override { return left_ == 0; }
  [[nodiscard]] std::span<const int> awaited(int task) const override {
    return is_forward_ ? tasks[task].before : tasks[task].after;
  }

  std::vector<int> unfinished_;  // of the tasks that each awaits
  std::vector<int> ready_;       // a heap
  int talker_ = none;            // one is ready at a time, since each awaits the last
  int left_ = 0;
  bool is_forward_ = true;
  const Run* run_ = nullptr;
};

}  // namespace findgf::engine
