#include "parallel/communicator.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <new>
#include <utility>

namespace findgf::parallel {
namespace {

constexpr std::size_t piece_bytes = std::size_t{1} << 30;  // MPI counts in int

template <class Byte, class Visit>
void each_piece(std::span<Byte> bytes, Visit visit) {
  for (std::size_t at = 0; at < bytes.size(); at += piece_bytes) {
    visit(bytes.data() + at, static_cast<int>(std::min(piece_bytes, bytes.size() - at)));
  }
}

}  // namespace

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

bool mpi_is_running() {
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  return started != 0 && ended == 0;
}

Communicator::Communicator(MPI_Comm owned) : comm_(owned) {
  MPI_Comm_rank(comm_, &rank_);
  MPI_Comm_size(comm_, &size_);
}

Communicator::Communicator(Communicator&& other) noexcept
    : comm_(std::exchange(other.comm_, MPI_COMM_NULL)),
      rank_(other.rank_),
      size_(other.size_),
      bytes_sent_(other.bytes_sent_) {}

Communicator::~Communicator() {
  if (comm_ != MPI_COMM_NULL && mpi_is_running()) MPI_Comm_free(&comm_);
}

Communicator Communicator::duplicate(MPI_Comm comm) {
  if (!mpi_is_running()) throw Error(Failure::input, "MPI is not running: call MPI_Init first");
  if (comm == MPI_COMM_NULL) throw Error(Failure::input, "the communicator is MPI_COMM_NULL");
  MPI_Comm copy = MPI_COMM_NULL;
  if (MPI_Comm_dup(comm, &copy) != MPI_SUCCESS) throw Error(Failure::system, "MPI_Comm_dup has failed");
  // A host may have errors returned, and a lost message must not pass for a result.
  MPI_Comm_set_errhandler(copy, MPI_ERRORS_ARE_FATAL);
  return Communicator(copy);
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
  MPI_Comm part = MPI_COMM_NULL;
  MPI_Comm_split(comm_, colour, rank_, &part);
  return Communicator(part);
}

Communicator Communicator::node() const {
  MPI_Comm part = MPI_COMM_NULL;
  MPI_Comm_split_type(comm_, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &part);
  return Communicator(part);
}

void Communicator::agree(const std::optional<Error>& error) const {
  const int teller = reduced(error ? rank_ : size_, MPI_MIN);
  if (teller == size_) return;
  std::string message = error ? error->what() : "";
  std::array<int, 2> head{error ? static_cast<int>(error->failure()) : 0, static_cast<int>(message.size())};
  MPI_Bcast(head.data(), 2, MPI_INT, teller, comm_);
  message.resize(head[1]);
  MPI_Bcast(message.data(), head[1], MPI_CHAR, teller, comm_);
  throw Error(static_cast<Failure>(head[0]), message);
}

void Communicator::reduce(Room bytes, std::size_t item_bytes, MPI_Datatype type, MPI_Op op) const {
  if (size_ == 1) return;
  count_sent(static_cast<std::int64_t>(bytes.size()));
  each_piece(bytes, [&](std::byte* data, int count) {
    MPI_Allreduce(MPI_IN_PLACE, data, count / static_cast<int>(item_bytes), type, op, comm_);
  });
}

void Communicator::broadcast_bytes(Room bytes, int root) const {
  each_piece(bytes, [&](std::byte* data, int count) { MPI_Bcast(data, count, MPI_BYTE, root, comm_); });
}

std::vector<std::size_t> Communicator::announce(std::span<const Bytes> out) const {
  std::vector<std::size_t> sizes;
  for (const Bytes& part : out) sizes.push_back(part.size());
  std::vector<std::size_t> coming(size_);
  MPI_Alltoall(sizes.data(), sizeof(std::size_t), MPI_BYTE, coming.data(), sizeof(std::size_t), MPI_BYTE,
               comm_);
  return coming;
}

void Communicator::swap(std::span<const Bytes> out, std::span<const Room> in) const {
  std::vector<MPI_Request> requests;
  for (int k = 1; k < size_; ++k) {
    const int from = (rank_ + size_ - k) % size_;
    each_piece(in[from], [&](std::byte* data, int count) {
      MPI_Irecv(data, count, MPI_BYTE, from, 0, comm_, &requests.emplace_back());
    });
  }
  for (int k = 1; k < size_; ++k) {
    const int to = (rank_ + k) % size_;
    count_sent(static_cast<std::int64_t>(out[to].size()));
    each_piece(out[to], [&](const std::byte* data, int count) {
      MPI_Isend(data, count, MPI_BYTE, to, 0, comm_, &requests.emplace_back());
    });
  }
  if (!out[rank_].empty()) std::memcpy(in[rank_].data(), out[rank_].data(), out[rank_].size());
  MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE);
}

}  // namespace findgf::parallel
