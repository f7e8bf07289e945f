#pragma once

#include <cstdint>
#include <string>

#include "parallel/communicator.hpp"

namespace findgf::parallel {

/// What this process may still take of its node's and its cgroup's memory, if it were alone.
/// The files are looked for under `root`.
std::int64_t node_memory(const std::string& root = "");

/// Each rank's share of that, and no more than its own ulimit leaves. Collective.
std::int64_t memory_share(const Communicator& comm);
/// `limit`, or that share if it is 0. Collective.
std::int64_t memory_room(const Communicator& comm, std::int64_t limit);

/// How many ranks the launcher says that it has started on this node; 1 if it does not say.
int launched_on_node();

/// This process's peak resident memory.
std::int64_t peak_bytes();
/// What ulimit leaves.
std::int64_t address_room();

/// As "1.2 GB".
std::string bytes_text(double bytes);

}  // namespace findgf::parallel
