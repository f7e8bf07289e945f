#include "parallel/memory.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <limits>
#include <sstream>

namespace findgf::parallel {
namespace {

constexpr std::int64_t unlimited = std::numeric_limits<std::int64_t>::max() / 2;
constexpr std::int64_t kilobyte = 1024;

/// The number after `key` at the start of a line, or the file's first word if the key is empty.
std::optional<std::int64_t> number_in(const std::string& path, const std::string& key = "") {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    if (!line.starts_with(key)) continue;
    std::int64_t number = 0;
    if (std::istringstream(line.substr(key.size())) >> number) return std::min(number, unlimited);
  }
  return std::nullopt;
}

struct CgroupFiles {
  const char* mount;
  const char* limit;
  const char* usage;
  const char* cache;   // in memory.stat; the kernel gives it up before it kills
  const char* shared;  // the part of that which is tmpfs or shared memory, and stays
};
constexpr CgroupFiles cgroup_v1{"/sys/fs/cgroup/memory", "/memory.limit_in_bytes", "/memory.usage_in_bytes",
                                "total_cache ", "total_shmem "};
constexpr CgroupFiles cgroup_v2{"/sys/fs/cgroup", "/memory.max", "/memory.current", "file ", "shmem "};

/// A limit may stand on any ancestor, and a container sees only the top of its path.
std::int64_t cgroup_room(const std::string& root, const CgroupFiles& files, std::string path) {
  std::int64_t room = unlimited;
  while (true) {
    const std::string folder = (root + files.mount).append(path);
    if (const auto limit = number_in(folder + files.limit)) {
      const std::int64_t used = number_in(folder + files.usage).value_or(0) -
                                number_in(folder + "/memory.stat", files.cache).value_or(0) +
                                number_in(folder + "/memory.stat", files.shared).value_or(0);
      room = std::min(room, *limit - std::max<std::int64_t>(used, 0));
    }
    const std::size_t slash = path.rfind('/');
    if (slash == std::string::npos) return room;
    path.resize(slash);
  }
}

std::int64_t ulimit_room(decltype(RLIMIT_AS) resource, const char* usage) {
  rlimit limit{};
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur >= static_cast<rlim_t>(unlimited)) return unlimited;
  return static_cast<std::int64_t>(limit.rlim_cur) -
         kilobyte * number_in("/proc/self/status", usage).value_or(0);
}

}  // namespace

std::int64_t node_memory(const std::string& root) {
  const auto available = number_in(root + "/proc/meminfo", "MemAvailable:");
  std::int64_t room = available ? *available * kilobyte : unlimited;
  std::ifstream groups(root + "/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const std::size_t first = line.find(':');
    const std::size_t second = line.find(':', first + 1);
    if (second == std::string::npos) continue;
    const std::string controllers = line.substr(first + 1, second - first - 1);
    if (!controllers.empty() && controllers.find("memory") == std::string::npos) continue;
    room = std::min(room,
                    cgroup_room(root, controllers.empty() ? cgroup_v2 : cgroup_v1, line.substr(second + 1)));
  }
  return room;
}

int launched_on_node() {
  for (const char* name :
       {"OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE", "PALS_LOCAL_SIZE"}) {
    if (const char* count = std::getenv(name))
      return std::max(1, static_cast<int>(std::strtol(count, nullptr, 10)));
  }
  // Slurm lists the step's nodes, as in 2(x3),1.
  const char* list = std::getenv("SLURM_STEP_TASKS_PER_NODE");
  const char* node = std::getenv("SLURM_NODEID");
  if (list == nullptr || node == nullptr) return 1;
  long before = std::strtol(node, nullptr, 10);
  for (char* next = nullptr; list != nullptr; list = std::strchr(next, ',')) {
    const long tasks = std::strtol(list + (*list == ',' ? 1 : 0), &next, 10);
    before -= std::string_view(next).starts_with("(x") ? std::strtol(next + 2, nullptr, 10) : 1;
    if (before < 0) return std::max(1, static_cast<int>(tasks));
  }
  return 1;
}

std::int64_t memory_room(const Communicator& comm, std::int64_t limit) {
  if (!comm.any(limit <= 0)) return limit;
  const std::int64_t share = memory_share(comm);
  return limit > 0 ? limit : share;
}

std::int64_t memory_share(const Communicator& comm) {
  // The communicator may be a part of the host's ranks.
  const int neighbours = std::max(comm.size() > 1 ? comm.node().size() : 1, launched_on_node());
  return std::clamp<std::int64_t>(node_memory() / neighbours, 0, address_room());
}

std::int64_t address_room() {
  return std::max<std::int64_t>(
      0, std::min(ulimit_room(RLIMIT_AS, "VmSize:"), ulimit_room(RLIMIT_DATA, "VmData:")));
}

std::int64_t peak_bytes() {
  // getrusage() counts what the launcher held before it became this program, so it is the second choice.
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return kilobyte * number_in("/proc/self/status", "VmHWM:").value_or(usage.ru_maxrss);
}

std::string bytes_text(double bytes) {
  constexpr std::array units{"kB", "MB", "GB", "TB", "PB"};
  std::size_t unit = 0;
  for (bytes /= 1000; bytes >= 999.5 && unit + 1 < units.size(); bytes /= 1000) ++unit;
  std::array<char, 32> text{};
  const int length = std::snprintf(text.data(), text.size(), "%.3g %s", bytes, units[unit]);
  return {text.data(), static_cast<std::size_t>(length)};
}

}  // namespace findgf::parallel
