#pragma once

#include <string>
#include <vector>

#include "parallel/communicator.hpp"

namespace findgf::cli {

using Arguments = std::vector<std::string>;

/// Each is collective, and throws the same Error on all ranks.
void solve(const parallel::Communicator& comm, const Arguments& arguments);
void save(const parallel::Communicator& comm, const Arguments& arguments);
void analyse(const parallel::Communicator& comm, const Arguments& arguments);
void run_transport(const parallel::Communicator& comm, const Arguments& arguments);

/// For one process, with no MPI.
void status(const Arguments& arguments);

}  // namespace findgf::cli
