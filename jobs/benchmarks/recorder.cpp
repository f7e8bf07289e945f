// Records an MPI program for replay.py, through MPI's profiling interface. Preload it, and name a folder in
// FINDGF_RECORDING. Each rank writes its messages there, with the processor time that it used before each.
// Time inside MPI is not recorded: on too few cores it is mostly waiting for a turn.

#include <mpi.h>

#include <cstdint>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <map>
#include <numeric>
#include <string>
#include <vector>

namespace {

enum Kind : std::int32_t { send, receive, collective, broadcast, clock_read };

struct Event {
  double computed;  // seconds since the event before
  Kind kind;
  std::int32_t partner;  // in the world: the other end, or a broadcast's root
  std::int32_t tag;
  std::int32_t members;
  std::uint64_t group;  // the same on all members of a communicator
  std::int64_t bytes;
};

struct Group {
  std::vector<int> world_ranks;
  std::uint64_t name = 0;
};

struct Recorder {
  std::vector<Event> events;
  std::map<MPI_Comm, Group> groups;
  std::map<MPI_Request, MPI_Comm> receives;
  double computed = 0;
  double resumed = 0;
  double clock_price = 0;
};

Recorder& recorder() {
  static Recorder one;
  return one;
}

double processor_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

const Group& group_of(MPI_Comm comm) {
  Group& group = recorder().groups[comm];
  if (!group.world_ranks.empty()) return group;
  int size = 0;
  PMPI_Comm_size(comm, &size);
  std::vector<int> ranks(size);
  std::iota(ranks.begin(), ranks.end(), 0);
  group.world_ranks.resize(size);
  MPI_Group members = MPI_GROUP_NULL;
  MPI_Group world = MPI_GROUP_NULL;
  PMPI_Comm_group(comm, &members);
  PMPI_Comm_group(MPI_COMM_WORLD, &world);
  PMPI_Group_translate_ranks(members, size, ranks.data(), world, group.world_ranks.data());
  PMPI_Group_free(&members);
  PMPI_Group_free(&world);
  std::string listed;
  for (const int rank : group.world_ranks) listed += std::to_string(rank) + ',';
  group.name = std::hash<std::string>()(listed);
  return group;
}

/// Stops the rank's clock while it lives.
class Call {
 public:
  Call() { state_.computed += std::max(0.0, processor_seconds() - state_.resumed - state_.clock_price); }
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call() { state_.resumed = processor_seconds(); }

  void log(Kind kind, MPI_Comm comm, int partner = 0, int tag = 0, std::int64_t count = 0,
           MPI_Datatype type = MPI_BYTE) {
    if (partner == MPI_PROC_NULL || comm == MPI_COMM_NULL) return;
    const Group& group = group_of(comm);
    int width = 0;
    PMPI_Type_size(type, &width);
    state_.events.push_back({state_.computed, kind, group.world_ranks[partner], tag,
                             static_cast<int>(group.world_ranks.size()), group.name, count * width});
    state_.computed = 0;
  }

  /// Runs finish(statuses), which says whether the requests have ended, and logs the receives among them.
  template <class Finish>
  void complete(int count, const MPI_Request* requests, MPI_Status* wanted, Finish finish) {
    const std::vector<MPI_Request> before(requests, requests + count);
    std::vector<MPI_Status> statuses(count);
    if (!finish(statuses.data())) return;
    for (int k = 0; k < count; ++k) {
      if (wanted != MPI_STATUSES_IGNORE) wanted[k] = statuses[k];
      if (const auto posted = state_.receives.extract(before[k]))
        log(receive, posted.mapped(), statuses[k].MPI_SOURCE, statuses[k].MPI_TAG);
    }
  }

 private:
  Recorder& state_ = recorder();
};

int begin(int status) {
  constexpr int trials = 1000;
  const double first = processor_seconds();
  for (int k = 0; k < trials; ++k) recorder().resumed = processor_seconds();
  recorder().clock_price = (recorder().resumed - first) / trials;
  return status;
}

std::int64_t for_each_member(MPI_Comm comm, std::int64_t count) {
  return count * static_cast<std::int64_t>(group_of(comm).world_ranks.size());
}

}  // namespace

// An error in MPI ends the program, so these need not pass its status on.
// NOLINTBEGIN(readability-identifier-naming)
#pragma GCC visibility push(default)
extern "C" {

int MPI_Init(int* argc, char*** argv) {
  return begin(PMPI_Init(argc, argv));
}
int MPI_Init_thread(int* argc, char*** argv, int required, int* provided) {
  return begin(PMPI_Init_thread(argc, argv, required, provided));
}
int MPI_Finalize() {
  int rank = 0;
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const std::vector<Event>& events = recorder().events;
  if (const char* folder = std::getenv("FINDGF_RECORDING")) {
    std::ofstream(folder + ("/" + std::to_string(rank)) + ".events", std::ios::binary)
        .write(reinterpret_cast<const char*>(events.data()),
               std::ssize(events) * std::streamsize{sizeof(Event)});
  }
  return PMPI_Finalize();
}
double MPI_Wtime() {
  Call().log(clock_read, MPI_COMM_WORLD);
  return PMPI_Wtime();
}

int MPI_Send(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm) {
  Call call;
  call.log(send, comm, to, tag, count, type);
  return PMPI_Send(data, count, type, to, tag, comm);
}
int MPI_Ssend(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm) {
  Call call;
  call.log(send, comm, to, tag, count, type);
  return PMPI_Ssend(data, count, type, to, tag, comm);
}
int MPI_Rsend(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm) {
  return MPI_Send(data, count, type, to, tag, comm);
}
int MPI_Isend(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm,
              MPI_Request* request) {
  Call call;
  call.log(send, comm, to, tag, count, type);
  return PMPI_Isend(data, count, type, to, tag, comm, request);
}
int MPI_Irecv(void* data, int count, MPI_Datatype type, int from, int tag, MPI_Comm comm,
              MPI_Request* request) {
  const Call call;
  PMPI_Irecv(data, count, type, from, tag, comm, request);
  recorder().receives[*request] = comm;
  return MPI_SUCCESS;
}
int MPI_Waitall(int count, MPI_Request* requests, MPI_Status* statuses) {
  Call().complete(count, requests, statuses,
                  [&](MPI_Status* own) { return PMPI_Waitall(count, requests, own) == MPI_SUCCESS; });
  return MPI_SUCCESS;
}
int MPI_Testall(int count, MPI_Request* requests, int* ended, MPI_Status* statuses) {
  Call().complete(count, requests, statuses, [&](MPI_Status* own) {
    return PMPI_Testall(count, requests, ended, own) == MPI_SUCCESS && *ended != 0;
  });
  return MPI_SUCCESS;
}
int MPI_Wait(MPI_Request* request, MPI_Status* status) {
  return MPI_Waitall(1, request, status == MPI_STATUS_IGNORE ? MPI_STATUSES_IGNORE : status);
}
int MPI_Test(MPI_Request* request, int* ended, MPI_Status* status) {
  return MPI_Testall(1, request, ended, status == MPI_STATUS_IGNORE ? MPI_STATUSES_IGNORE : status);
}
int MPI_Recv(void* data, int count, MPI_Datatype type, int from, int tag, MPI_Comm comm, MPI_Status* status) {
  Call call;
  MPI_Status own{};
  PMPI_Recv(data, count, type, from, tag, comm, &own);
  call.log(receive, comm, own.MPI_SOURCE, own.MPI_TAG);
  if (status != MPI_STATUS_IGNORE) *status = own;
  return MPI_SUCCESS;
}
int MPI_Sendrecv(const void* out, int out_count, MPI_Datatype out_type, int to, int out_tag, void* in,
                 int in_count, MPI_Datatype in_type, int from, int in_tag, MPI_Comm comm,
                 MPI_Status* status) {
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Isend(out, out_count, out_type, to, out_tag, comm, &request);
  MPI_Recv(in, in_count, in_type, from, in_tag, comm, status);
  return MPI_Waitall(1, &request, MPI_STATUSES_IGNORE);
}
int MPI_Probe(int from, int tag, MPI_Comm comm, MPI_Status* status) {
  const Call call;
  return PMPI_Probe(from, tag, comm, status);
}
int MPI_Iprobe(int from, int tag, MPI_Comm comm, int* found, MPI_Status* status) {
  const Call call;
  return PMPI_Iprobe(from, tag, comm, found, status);
}

int MPI_Barrier(MPI_Comm comm) {
  Call call;
  call.log(collective, comm);
  return PMPI_Barrier(comm);
}
int MPI_Bcast(void* data, int count, MPI_Datatype type, int root, MPI_Comm comm) {
  Call call;
  call.log(broadcast, comm, root, 0, count, type);
  return PMPI_Bcast(data, count, type, root, comm);
}
int MPI_Reduce(const void* in, void* out, int count, MPI_Datatype type, MPI_Op op, int root, MPI_Comm comm) {
  Call call;
  call.log(collective, comm, 0, 0, count, type);
  return PMPI_Reduce(in, out, count, type, op, root, comm);
}
int MPI_Allreduce(const void* in, void* out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm) {
  Call call;
  call.log(collective, comm, 0, 0, std::int64_t{2} * count, type);  // there and back
  return PMPI_Allreduce(in, out, count, type, op, comm);
}
int MPI_Allgather(const void* in, int in_count, MPI_Datatype in_type, void* out, int count, MPI_Datatype type,
                  MPI_Comm comm) {
  Call call;
  call.log(collective, comm, 0, 0, for_each_member(comm, count), type);
  return PMPI_Allgather(in, in_count, in_type, out, count, type, comm);
}
int MPI_Alltoall(const void* in, int in_count, MPI_Datatype in_type, void* out, int count, MPI_Datatype type,
                 MPI_Comm comm) {
  Call call;
  call.log(collective, comm, 0, 0, for_each_member(comm, count), type);
  return PMPI_Alltoall(in, in_count, in_type, out, count, type, comm);
}

int MPI_Comm_dup(MPI_Comm comm, MPI_Comm* made) {
  Call call;
  call.log(collective, comm);
  return PMPI_Comm_dup(comm, made);
}
int MPI_Comm_split(MPI_Comm comm, int colour, int key, MPI_Comm* made) {
  Call call;
  call.log(collective, comm);
  return PMPI_Comm_split(comm, colour, key, made);
}
int MPI_Comm_split_type(MPI_Comm comm, int type, int key, MPI_Info info, MPI_Comm* made) {
  Call call;
  call.log(collective, comm);
  return PMPI_Comm_split_type(comm, type, key, info, made);
}
int MPI_Comm_create(MPI_Comm comm, MPI_Group group, MPI_Comm* made) {
  Call call;
  call.log(collective, comm);
  return PMPI_Comm_create(comm, group, made);
}
int MPI_Comm_create_group(MPI_Comm comm, MPI_Group group, int tag, MPI_Comm* made) {
  Call call;
  PMPI_Comm_create_group(comm, group, tag, made);
  call.log(collective, *made);
  return MPI_SUCCESS;
}
int MPI_Comm_free(MPI_Comm* comm) {
  const Call call;
  recorder().groups.erase(*comm);  // its handle may come again
  return PMPI_Comm_free(comm);
}
}
#pragma GCC visibility pop
// NOLINTEND(readability-identifier-naming)
