#pragma once

#include <findgf/transport.hpp>

#include "parallel/communicator.hpp"

namespace findgf::transport {

/// Hands energies to the groups' leaders as they become free.
///
/// The first leader keeps the list, and answers between the stages of its own work. The others ask one
/// energy ahead, so that they seldom wait for it. One-sided MPI is not used: over TCP it needs the same
/// attention from its target, and some installations have it switched off.
class Dispatcher {
 public:
  Dispatcher(const parallel::Communicator& leaders, std::vector<int> pending, Progress progress,
             std::function<bool(const Progress&)> report);

  /// The next energy, or −1. It counts the one before as done.
  int next();
  /// Answers requests and reports progress.
  void tick();
  /// Waits for the other leaders. After a failure nobody gets more work. Throws if the sweep was stopped.
  void finish(bool failed);

 private:
  enum Kind { request, farewell, failure };
  int draw();
  void serve();
  void tell(Kind kind);

  const parallel::Communicator& leaders_;
  std::vector<int> pending_;
  std::size_t drawn_;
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
