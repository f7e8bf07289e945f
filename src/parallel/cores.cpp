#include "parallel/cores.hpp"

#include <sched.h>
#include <unistd.h>

#include <bitset>
#include <cmath>
#include <fstream>

#include "parallel/memory.hpp"
#include "threads/forked.hpp"
#include "threads/team.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace findgf::parallel {
namespace {

using Processors = std::bitset<CPU_SETSIZE>;

Processors allowed_processors() {
  Processors allowed;
#ifdef _OPENMP
  // With OMP_PROC_BIND, this thread has been bound to the first of the rank's places.
  for (int place = 0; place < omp_get_num_places(); ++place) {
    std::vector<int> numbers(omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, numbers.data());
    for (const int number : numbers) allowed[number % CPU_SETSIZE] = true;
  }
#endif
  cpu_set_t set;
  if (sched_getaffinity(0, sizeof set, &set) != 0) return allowed.set(0);
  for (int number = 0; number < CPU_SETSIZE; ++number)
    allowed[number] = allowed[number] || CPU_ISSET(number, &set);
  return allowed;
}

/// A core's hardware threads share its vector units, so they count as one.
int cores_among(const Processors& processors) {
  static const std::vector<int> core_of = [] {
    std::vector<int> cores;
    for (int number = 0; number < std::min<long>(CPU_SETSIZE, sysconf(_SC_NPROCESSORS_CONF)); ++number) {
      std::ifstream siblings("/sys/devices/system/cpu/cpu" + std::to_string(number) +
                             "/topology/thread_siblings_list");
      int first = 0;
      cores.push_back(siblings >> first ? first % CPU_SETSIZE : number);
    }
    return cores;
  }();
  Processors cores;
  for (std::size_t number = 0; number < processors.size(); ++number) {
    if (processors[number]) cores.set(number < core_of.size() ? core_of[number] : number);
  }
  return static_cast<int>(cores.count());
}

/// A container may see all of a node's cores, and have the time of a few.
int cores_in_quota() {
  double quota = 0;
  double period = 0;
  if (!(std::ifstream("/sys/fs/cgroup/cpu.max") >> quota >> period)) {
    std::ifstream("/sys/fs/cgroup/cpu/cpu.cfs_quota_us") >> quota;
    std::ifstream("/sys/fs/cgroup/cpu/cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? static_cast<int>(std::ceil(quota / period)) : threads::most_threads;
}

/// The ranks that may run where this one does, itself included. Collective.
int ranks_on(const Communicator& comm, const Processors& own) {
  const Communicator node = comm.node();
  std::vector<Processors> seen;
  node.together([&] { seen = node.all_gather(own); });
  // The communicator may be a part of the host's ranks. Unless this one is bound, the rest come here too.
  const bool is_free = static_cast<long>(own.count()) >= sysconf(_SC_NPROCESSORS_ONLN);
  const auto unseen = std::max<std::ptrdiff_t>(0, launched_on_node() - std::ssize(seen));
  const auto near = std::ranges::count_if(seen, [&](const Processors& other) { return (own & other).any(); });
  return static_cast<int>(near + (is_free ? unseen : 0));
}

int threads_in_environment() {
  const char* list = std::getenv("OMP_NUM_THREADS");
  return list != nullptr
             ? static_cast<int>(std::clamp<long>(std::strtol(list, nullptr, 10), 0, threads::most_threads))
             : 0;
}

/// With its cause.
std::pair<int, const char*> limit_on_threads() {
#ifdef _OPENMP
  if (threads::is_forked())
    return {1, "its process is a fork; start it anew, as multiprocessing's spawn does"};
  // A thread's stack, heap and BLAS buffer take address space, and their libraries abort or hang without it.
  constexpr std::int64_t addresses_for_a_thread = 1'000'000'000;
  const std::int64_t fit = 1 + address_room() / addresses_for_a_thread;
  if (fit < omp_get_thread_limit()) return {static_cast<int>(fit), "ulimit leaves no room for more"};
  return {omp_get_thread_limit(), "OMP_THREAD_LIMIT says so"};
#else
  return {1, "this findgf was built without OpenMP"};
#endif
}

std::string counted(int count, const std::string& thing) {
  return std::to_string(count) + " " + thing + (count == 1 ? "" : "s");
}

}  // namespace

void validate_threads(int asked) {
  if (asked < 0 || asked > threads::most_threads)
    throw Error(Failure::input, "there cannot be " + std::to_string(asked) + " threads; give from 1 to 1024");
}

Threads threads_for(const Communicator& comm, int asked) {
  validate_threads(asked);
  if (!comm.any(asked != 1)) return {};
  // A team's threads have been settled when it began.
  if (!comm.any(asked == 0 || !threads::is_in_team())) return {asked};
  const Processors own = allowed_processors();
  const int ranks = ranks_on(comm, own);
  const int cores = std::max(1, cores_among(own) / ranks);

  int count = asked > 0 ? asked : threads_in_environment();
  if (count == 0) count = std::max(1, std::min(cores, cores_in_quota() / ranks));
  if (const auto [most, cause] = limit_on_threads(); count > most)
    return {most, asked > 0 ? "a rank has only " + counted(most, "thread") + ", since " + cause : ""};
  const long on_node = sysconf(_SC_NPROCESSORS_ONLN);
  const bool is_bound = static_cast<long>(own.count()) < on_node;
  if (count <= (is_bound ? cores : std::max(1, static_cast<int>(own.count()) / ranks))) return {count};
  const std::string number = std::to_string(count);
  return {count,
          "a rank has " + number + " threads but only " + counted(cores, "core") + "; " +
              (is_bound ? "give it fewer threads, or bind it to more cores, as by mpirun --map-by slot:PE=" +
                              number + " or --bind-to none, or by srun -c " + number
                        : "give it fewer threads, or start fewer ranks on a node")};
}

}  // namespace findgf::parallel
