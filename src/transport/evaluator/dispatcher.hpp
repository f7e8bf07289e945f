#pragma once

#include <findgf/transport.hpp>

#include "parallel/communicator.hpp"

namespace findgf::transport {

/// Hands tasks to the groups' leaders as they become free.
///
/// The first leader keeps the list, and answers between the stages of its own work. The others ask one task
/// ahead, so that they seldom wait for it. One-sided MPI is not used: over TCP it needs the same attention
/// from its target, and some installations have it switched off.
class Dispatcher {
 public:
  static constexpr int anyone = -1;

  /// `owners` has for each task the leader that is to do it, or `anyone`. It is the same on all.
  Dispatcher(const parallel::Communicator& leaders, std::span<const int> owners, Progress progress,
             std::function<bool(const Progress&)> report);

  /// The next task, or −1.
  int next();
  /// Counts points of this group's tasks.
  void count_points(int count = 1);
  /// No more work is to be begun. Only the first leader knows.
  [[nodiscard]] bool is_halted() const { return halted_; }
  /// Answers requests and reports progress.
  void tick();
  void set_born_iteration(int iteration) { progress_.born_iteration = iteration; }
  /// Waits for the other leaders. After a failure nobody gets more work. Throws if the sweep was stopped.
  void finish(bool failed);

 private:
  enum Kind { request, farewell, failure };
  int draw(int leader);
  void serve();
  void tell(Kind kind);

  const parallel::Communicator& leaders_;
  std::vector<std::vector<int>> queues_;  // of each leader, and then anyone's; the next task is last
  int first_task_ = -1;
  Progress progress_;
  std::function<bool(const Progress&)> report_;
  bool started_ = false;
  bool asked_ = false;
  int unreported_ = 0;
  int present_;  // other leaders at work
  bool halted_ = false;
  std::optional<Error> stop_;
};

}  // namespace findgf::transport
