#pragma once

#include <string>

#include "parallel/communicator.hpp"

namespace findgf::parallel {

struct Threads {
  int count = 1;
  std::string note{};  ///< if the rank lacks the cores for them: how to launch it
};

void validate_threads(int asked);
/// This rank's, given Options::threads. Collective.
Threads threads_for(const Communicator& comm, int asked);

}  // namespace findgf::parallel
