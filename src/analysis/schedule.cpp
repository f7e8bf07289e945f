#include "analysis/schedule.hpp"

#include <algorithm>
#include <cmath>

namespace findgf::analysis {
namespace {

constexpr double work_for_a_thread = 3e6;  // waking one takes the time of a tenth of this
constexpr double tasks_for_a_thread = 32;
// A larger front in a chain is a task of its own, so that it is not in a thread's own memory.
constexpr int largest_chained_front = 192;

double work_of_step(const Step& step) {
  return front_cost(step.eliminated, step.kept, Workload()) / step.process_grid.size();
}

/// The first consumer on the same rank; −1 if none.
int parent_of(const Step& step) {
  const auto local = std::ranges::find_if_not(step.consumers, &Link::is_remote);
  return local == step.consumers.end() ? -1 : local->step;
}

/// Of all steps under each one.
std::vector<double> work_below(std::span<const Step> steps) {
  std::vector<double> below(steps.size());
  for (std::size_t k = 0; k < steps.size(); ++k) {
    if (const int parent = parent_of(steps[k]); parent >= 0)
      below[parent] += below[k] + work_of_step(steps[k]);
  }
  return below;
}

std::vector<double> remaining_times(std::span<const Step> steps, std::span<const double> shares) {
  const std::vector<double> below = work_below(steps);
  std::vector<double> remaining(steps.size());
  std::vector<double> later(steps.size() +
                            1);  // the time of the subtrees that follow under a step, or at the top
  for (std::size_t k = steps.size(); k-- > 0;) {
    const int parent = parent_of(steps[k]);
    const double threads = std::max(1.0, shares[k]);
    double& followers = later[parent >= 0 ? parent : steps.size()];
    remaining[k] = (parent >= 0 ? remaining[parent] : 0) + followers + work_of_step(steps[k]) / threads;
    if (parent < 0 || shares[parent] < 1.5) followers += (below[k] + work_of_step(steps[k])) / threads;
  }
  return remaining;
}

bool talks(const Step& step) {
  return step.process_grid.is_shared() || step.parent.is_remote() ||
         std::ranges::any_of(step.consumers, &Link::is_remote) ||
         std::ranges::any_of(step.inputs, [](const Input& input) { return input.from.is_remote(); });
}

/// Whether the last tasks make a step's inputs, and nothing else.
bool are_its_inputs(std::span<const Step> steps, std::span<const Task> tasks, const Step& step) {
  return tasks.size() >= step.inputs.size() &&
         std::ranges::all_of(tasks.last(step.inputs.size()), [&](const Task& task) {
           const std::vector<Link>& consumers = steps[task.end - 1].consumers;
           return !task.talks && consumers.size() == 1 && &steps[consumers[0].step] == &step;
         });
}

void link(std::span<const Step> steps, std::vector<Task>& tasks) {
  const auto add = [&](int earlier, int later) {
    if (earlier == later || std::ranges::count(tasks[later].before, earlier) > 0) return;
    tasks[later].before.push_back(earlier);
    tasks[earlier].after.push_back(later);
  };
  int last_talker = -1;
  for (int t = 0; t < std::ssize(tasks); ++t) {
    for (const Link& consumer : steps[tasks[t].end - 1].consumers) {
      if (!consumer.is_remote())
        add(t,
            static_cast<int>(std::ranges::upper_bound(tasks, consumer.step, {}, &Task::end) - tasks.begin()));
    }
    if (tasks[t].talks && last_talker >= 0) add(last_talker, t);
    if (tasks[t].talks) last_talker = t;
  }
}

}  // namespace

double work_of(std::span<const Step> steps) {
  double work = 0;
  for (const Step& step : steps) work += work_of_step(step);
  return work;
}

int threads_worth(double work, int threads) {
  return static_cast<int>(std::clamp<double>(work / work_for_a_thread, 1, threads));
}

std::vector<double> shares_of_threads(std::span<const Step> steps, int threads) {
  const std::vector<double> below = work_below(steps);
  std::vector<double> shares(steps.size(), threads);
  for (std::size_t k = steps.size(); k-- > 0;) {
    if (const int parent = parent_of(steps[k]); parent >= 0)
      shares[k] = shares[parent] * (below[k] + work_of_step(steps[k])) / below[parent];
  }
  return shares;
}

std::vector<Task> tasks_of(std::span<const Step> steps, int threads) {
  const std::vector<double> shares = shares_of_threads(steps, threads);
  const std::vector<double> remaining = remaining_times(steps, shares);
  const std::vector<double> below = work_below(steps);
  const double grain = std::max(work_of(steps) / threads / tasks_for_a_thread, work_for_a_thread / 10);
  std::vector<Task> tasks;
  for (int k = 0; k < std::ssize(steps); ++k) {
    const Step& step = steps[k];
    Task task{k, k + 1, 1, talks(step), remaining[k]};
    const bool is_chained = step.inputs.size() == 1 && step.size() <= largest_chained_front && k > 0 &&
                            steps[k - 1].size() <= largest_chained_front;
    if (!task.talks && (is_chained || below[k] + work_of_step(step) <= grain) &&
        are_its_inputs(steps, tasks, step)) {
      for (std::size_t input = 0; input < step.inputs.size(); ++input, tasks.pop_back())
        std::tie(task.first, task.remaining) =
            std::pair(tasks.back().first, std::max(task.remaining, tasks.back().remaining));
    } else {
      task.width = task.talks ? threads : std::max(1, static_cast<int>(std::ceil(shares[k] - 0.25)));
    }
    tasks.push_back(std::move(task));
  }
  link(steps, tasks);
  return tasks;
}

}  // namespace findgf::analysis
