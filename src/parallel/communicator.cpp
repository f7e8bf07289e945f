#include "parallel/communicator.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <new>
#include <utility>

#include "parallel/ballot.hpp"
#include "threads/team.hpp"

namespace findgf {

/// Exported, so that the solver's library and transport's, which both hold this file, share one.
[[gnu::noinline]] FINDGF_EXPORT std::recursive_mutex& turn_in_mpi() {
  static std::recursive_mutex mutex;
  return mutex;
}

}  // namespace findgf

namespace findgf::parallel {
namespace {

int thread_level() {
  int level = MPI_THREAD_SINGLE;
  MPI_Query_thread(&level);
  return level;
}

}  // namespace

Communicator::Turn Communicator::take_turn(int ranks) {
  // One rank makes no MPI calls. But with a plain MPI_Init, the host has promised to have no other threads.
  if (ranks == 1 && threads::is_in_team()) return {};
  const int level = mpi_is_running() ? thread_level() : MPI_THREAD_MULTIPLE;
  if (level == MPI_THREAD_MULTIPLE || (ranks == 1 && level > MPI_THREAD_SINGLE)) return {};
  int is_main = 0;
  MPI_Is_thread_main(&is_main);
  // Ranks that work together must come to one verdict, which cannot then depend on who was first.
  if (ranks > 1 && is_main != 0) return Turn(turn_in_mpi());
  Turn turn;
  if (ranks == 1 || level == MPI_THREAD_SERIALIZED) turn = Turn(turn_in_mpi(), std::try_to_lock);
  if (turn) return turn;
  throw Error(Failure::input,
              "findgf is called from a second thread, which this MPI was not started for: start it by "
              "MPI_Init_thread with MPI_THREAD_MULTIPLE, or call findgf from the main thread alone");
}

template <class Byte, class Visit>
void Communicator::each_message(std::span<Byte> bytes, Visit visit) {
  for (std::size_t at = 0; at < bytes.size(); at += largest_message) {
    visit(bytes.data() + at, static_cast<int>(std::min(largest_message, bytes.size() - at)));
  }
}

Error current_error() {
  try {
    throw;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return {Failure::memory, "a rank ran out of memory; use more ranks, on more nodes"};
  } catch (const std::exception& error) {
    return {Failure::system, error.what()};
  } catch (...) {
    return {Failure::system, "an exception of unknown type"};
  }
}

Traffic& Communicator::traffic() {
  thread_local Traffic so_far;
  return so_far;
}

bool mpi_is_running() {
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  return started != 0 && ended == 0;
}

Communicator::Communicator(MPI_Comm owned) : comm_(owned) {
  if (owned == MPI_COMM_SELF) return;
  MPI_Comm_rank(comm_, &rank_);
  MPI_Comm_size(comm_, &size_);
  if (size_ > 1) return;
  MPI_Comm_free(&comm_);
  comm_ = MPI_COMM_SELF;
}

Communicator::Communicator(Communicator&& other) noexcept
    : comm_(std::exchange(other.comm_, MPI_COMM_NULL)), rank_(other.rank_), size_(other.size_) {}

Communicator::~Communicator() {
  if (comm_ == MPI_COMM_NULL || size_ == 1 || !mpi_is_running()) return;
  const Turn turn = thread_level() < MPI_THREAD_MULTIPLE ? Turn(turn_in_mpi()) : Turn();
  MPI_Comm_free(&comm_);
}

Communicator Communicator::duplicate(MPI_Comm comm) {
  if (!mpi_is_running()) throw Error(Failure::input, "MPI is not running: call MPI_Init first");
  if (comm == MPI_COMM_NULL) throw Error(Failure::input, "the communicator is MPI_COMM_NULL");
  int ranks = 1;
  if (comm != MPI_COMM_SELF) MPI_Comm_size(comm, &ranks);
  const Turn turn = take_turn(ranks);
  if (ranks == 1) return alone();
  const dense::MaskedTraps masked;
  MPI_Comm copy = MPI_COMM_NULL;
  if (MPI_Comm_dup(comm, &copy) != MPI_SUCCESS) throw Error(Failure::system, "MPI_Comm_dup has failed");
  // A host may have errors returned, and a lost message must not pass for a result.
  MPI_Comm_set_errhandler(copy, MPI_ERRORS_ARE_FATAL);
  return Communicator(copy);
}

std::shared_ptr<const Communicator> Communicator::shared() && {
  std::shared_ptr<std::optional<Communicator>> room;
  together([&] { room = std::make_shared<std::optional<Communicator>>(); });
  return {room, &room->emplace(std::move(*this))};
}

Communicator Communicator::range(int first, int count) const {
  MPI_Group all = MPI_GROUP_NULL;
  MPI_Group some = MPI_GROUP_NULL;
  MPI_Comm_group(comm_, &all);
  int ranges[1][3] = {{first, first + count - 1, 1}};
  MPI_Group_range_incl(all, 1, ranges, &some);
  MPI_Comm part = MPI_COMM_NULL;
  MPI_Comm_create_group(comm_, some, 0, &part);
  MPI_Group_free(&some);
  MPI_Group_free(&all);
  return Communicator(part);
}

Communicator Communicator::split(int colour) const {
  if (size_ == 1) return alone();
  const Turn turn = take_turn(size_);
  MPI_Comm part = MPI_COMM_NULL;
  agree();
  MPI_Comm_split(comm_, colour, rank_, &part);
  return Communicator(part);
}

Communicator Communicator::node() const {
  if (size_ == 1) return alone();
  MPI_Comm part = MPI_COMM_NULL;
  agree();
  MPI_Comm_split_type(comm_, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &part);
  return Communicator(part);
}

void Communicator::agree(const std::optional<Error>& error) const {
  Ballot ballot{error ? rank_ : Ballot::nobody};
  if (size_ > 1) waiting([&] { ballot.cast(comm_); });
  throw_error_of(ballot.teller, error);
}

void Communicator::agree_and_reduce(Room bytes, std::size_t item_bytes, MPI_Datatype type, MPI_Op op) const {
  Ballot ballot;
  const bool rides = ballot.carry(bytes, type, op);
  waiting([&] { ballot.cast(comm_); });
  throw_error_of(ballot.teller, std::nullopt);
  if (!rides) return reduce(bytes, item_bytes, type, op);
  std::copy_n(ballot.numbers.begin(), bytes.size(), bytes.begin());
  traffic().bytes_sent += std::ssize(bytes);
}

void Communicator::throw_error_of(int teller, const std::optional<Error>& own) const {
  if (teller == Ballot::nobody) return;
  // On the stack, since the error may be that memory has run out.
  struct {
    Failure failure = Failure::system;
    std::array<char, 4000> text;
  } told{};
  if (own) {
    told.failure = own->failure();
    std::strncpy(told.text.data(), own->what(), told.text.size() - 1);
  }
  if (size_ > 1) MPI_Bcast(&told, sizeof told, MPI_BYTE, teller, comm_);
  throw AgreedError({told.failure, told.text.data()}, comm_);
}

void Communicator::reduce(Room bytes, std::size_t item_bytes, MPI_Datatype type, MPI_Op op) const {
  if (size_ == 1) return;
  traffic().bytes_sent += std::ssize(bytes);
  each_message(bytes, [&](std::byte* data, int count) {
    waiting(
        [&] { MPI_Allreduce(MPI_IN_PLACE, data, count / static_cast<int>(item_bytes), type, op, comm_); });
  });
}

void Communicator::broadcast_bytes(Room bytes, int root) const {
  if (size_ == 1) return;
  agree();
  each_message(bytes, [&](std::byte* data, int count) {
    waiting([&] { MPI_Bcast(data, count, MPI_BYTE, root, comm_); });
  });
}

// Bruck's method: in each round a rank doubles the run of parts that it has, from its own on.
void Communicator::share_parts(Room bytes, std::span<const std::size_t> starts) const {
  const auto run_of = [&](int first, int count) {  // which may wrap around
    const int end = std::min(first + count, size_);
    return std::array{bytes.subspan(starts[first], starts[end] - starts[first]),
                      bytes.first(starts[first + count - end])};
  };
  std::vector<MPI_Request> requests;
  requests.reserve(requests_for(bytes.size()) + 1);
  agree();
  for (int known = 1; known < size_; known *= 2) {
    const int count = std::min(known, size_ - known);
    const int from = (rank_ + known) % size_;
    for (const Room part : run_of(rank_, count)) post(part, (rank_ + size_ - known) % size_, 0, requests);
    for (const Room part : run_of(from, count)) receive(part, from, 0);
    wait(requests);
  }
}

void Communicator::join(Bytes own, Room all, const Relays& relays) const {
  const bool is_relay = !is_root() && relays.end(rank_) > rank_ + 1;
  std::vector<std::byte> passing(is_relay ? relays.message(rank_) : 0);
  if (is_relay) all = passing;
  std::vector<MPI_Request> requests;
  requests.reserve(is_root() ? 0 : requests_for(relays.message(rank_)));
  agree();
  if (is_relay || is_root()) std::ranges::copy(own, all.begin());
  relays.each_joined(rank_, [&](int rank) {
    receive(all.subspan(relays.bytes(rank_, rank), relays.message(rank)), rank, 0);
  });
  if (!is_root()) post(is_relay ? all : own, relays.towards_root(rank_), 0, requests);
  wait(requests);
}

void Communicator::deal(Bytes all, Room own, const Relays& relays) const {
  const bool is_relay = !is_root() && relays.end(rank_) > rank_ + 1;
  std::vector<std::byte> passing(is_relay ? relays.message(rank_) : 0);
  if (is_relay) all = passing;
  std::size_t messages = 0;
  relays.each_joined(rank_, [&](int rank) { messages += requests_for(relays.message(rank)); });
  std::vector<MPI_Request> requests;
  requests.reserve(messages);
  agree();
  if (!is_root()) receive(is_relay ? passing : own, relays.towards_root(rank_), 0);
  relays.each_joined(rank_, [&](int rank) {
    post(all.subspan(relays.bytes(rank_, rank), relays.message(rank)), rank, 0, requests);
  });
  if (is_relay || is_root()) std::ranges::copy(all.first(own.size()), own.begin());
  wait(requests);
}

std::vector<std::size_t> Communicator::announce(std::span<const Bytes> out) const {
  std::vector<std::size_t> sizes;
  for (const Bytes& part : out) sizes.push_back(part.size());
  if (size_ == 1) return sizes;
  std::vector<std::size_t> coming(size_);
  agree();
  waiting([&] {
    MPI_Alltoall(sizes.data(), sizeof(std::size_t), MPI_BYTE, coming.data(), sizeof(std::size_t), MPI_BYTE,
                 comm_);
  });
  return coming;
}

void Communicator::all_to_all_into(std::span<const Bytes> out, std::span<const Room> in) const {
  std::size_t messages = 0;
  for (int r = 0; r < size_; ++r)
    messages += r == rank_ ? 0 : requests_for(out[r].size()) + requests_for(in[r].size());
  std::vector<MPI_Request> requests;
  requests.reserve(messages);
  agree();
  for (int k = 1; k < size_; ++k) {
    const int from = (rank_ + size_ - k) % size_;
    each_message(in[from], [&](std::byte* data, int count) {
      MPI_Irecv(data, count, MPI_BYTE, from, 0, comm_, &requests.emplace_back());
    });
  }
  for (int k = 1; k < size_; ++k) post(out[(rank_ + k) % size_], (rank_ + k) % size_, 0, requests);
  if (!out[rank_].empty()) std::memcpy(in[rank_].data(), out[rank_].data(), out[rank_].size());
  wait(requests);
}

void Communicator::post(Bytes bytes, int to, int tag, std::vector<MPI_Request>& requests) const {
  traffic().bytes_sent += std::ssize(bytes);
  each_message(bytes, [&](const std::byte* data, int count) {
    MPI_Isend(data, count, MPI_BYTE, to, tag, comm_, &requests.emplace_back());
  });
}

void Communicator::receive(Room bytes, int from, int tag) const {
  each_message(bytes, [&](std::byte* data, int count) {
    waiting([&] { MPI_Recv(data, count, MPI_BYTE, from, tag, comm_, MPI_STATUS_IGNORE); });
  });
}

void Communicator::wait(std::vector<MPI_Request>& requests) const {
  if (requests.empty()) return;
  waiting([&] { MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE); });
  requests.clear();
}

}  // namespace findgf::parallel
