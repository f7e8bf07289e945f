#pragma once

#include <findgf/solver.hpp>

#include "parallel/communicator.hpp"

namespace findgf::engine {

/// Runs one of the public calls, which ends alike on all ranks, and counts it in the statistics.
template <class Counter, class Call>
void run_counted(const parallel::Communicator& comm, Counter& counter, Statistics& statistics, Call call) {
  const auto start = std::chrono::steady_clock::now();
  const parallel::Traffic before = parallel::Communicator::traffic();
  const std::int64_t multiply_adds = counter.multiply_adds();
  comm.together(call);
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  const double waited = parallel::Communicator::traffic().seconds_waiting - before.seconds_waiting;
  statistics.multiply_adds += counter.multiply_adds() - multiply_adds;
  statistics.bytes_sent += parallel::Communicator::traffic().bytes_sent - before.bytes_sent;
  statistics.seconds_waiting += waited;
  statistics.seconds_computing += seconds.count() - waited;
}

inline void restart_counts(Statistics& statistics) {
  statistics.multiply_adds = statistics.bytes_sent = 0;
  statistics.seconds_computing = statistics.seconds_waiting = 0;
}

}  // namespace findgf::engine
