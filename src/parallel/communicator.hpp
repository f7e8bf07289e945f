#pragma once

#include <mpi.h>

#include <algorithm>
#include <chrono>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <findgf/error.hpp>
#include <memory>
#include <mutex>
#include <numeric>
#include <optional>
#include <span>
#include <type_traits>
#include <vector>

#include "dense/masked_traps.hpp"
#include "parallel/relays.hpp"

namespace findgf::parallel {

/// The exception being handled, as an Error.
Error current_error();

template <class T>
MPI_Datatype type_of() {
  if constexpr (std::is_same_v<T, int>) {
    return MPI_INT;
  } else if constexpr (std::is_same_v<T, std::int64_t>) {
    return MPI_INT64_T;
  } else if constexpr (std::is_same_v<T, double>) {
    return MPI_DOUBLE;
  } else {
    static_assert(std::is_same_v<T, std::complex<double>>);
    return MPI_C_DOUBLE_COMPLEX;
  }
}

/// What a thread has spent on messages so far.
struct Traffic {
  std::int64_t bytes_sent = 0;
  double seconds_waiting = 0;  ///< inside MPI
};

/// Owns an MPI communicator. Its collectives take arrays of any length, and use tag 0. One of a single
/// rank makes no MPI calls, so that any thread may use it.
///
/// Each collective makes its allocations and then calls agree(), before any data moves. So a rank that throws
/// between two of them, inside together(), meets the others at their next agree(), and all throw its error.
class Communicator {
 public:
  using Bytes = std::span<const std::byte>;
  using Room = std::span<std::byte>;

  static Communicator duplicate(MPI_Comm comm);
  /// Of this rank. It needs no MPI.
  static Communicator alone() { return Communicator(MPI_COMM_SELF); }
  /// Collective over the ranks [first, first + count) alone.
  [[nodiscard]] Communicator range(int first, int count) const;
  [[nodiscard]] Communicator split(int colour) const;
  /// The ranks that share memory with this one.
  [[nodiscard]] Communicator node() const;

  /// The same communicator, for several owners. Collective.
  [[nodiscard]] std::shared_ptr<const Communicator> shared() &&;

  Communicator(Communicator&& other) noexcept;
  Communicator& operator=(Communicator&&) = delete;
  Communicator(const Communicator&) = delete;
  Communicator& operator=(const Communicator&) = delete;
  ~Communicator();

  [[nodiscard]] MPI_Comm get() const { return comm_; }
  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] bool is_root() const { return rank_ == 0; }

  /// If any rank has an error, throws the lowest such rank's on all.
  void agree(const std::optional<Error>& error = std::nullopt) const;

  /// Runs work that may use this communicator's collectives, and agrees on how it went. Every call from a
  /// host passes through here.
  template <class Work>
  void together(Work&& work) const {
    const Turn turn = take_turn(size_);
    const dense::MaskedTraps masked;
    std::optional<Error> error;
    try {
      work();
    } catch (const AgreedError& agreed) {
      if (agreed.among == comm_) throw;
      error = agreed;
    } catch (...) {
      error = current_error();
    }
    agree(error);
  }
  /// The same for work that has a fall-back. It is false if the work has run out of memory.
  template <class Work>
  [[nodiscard]] bool fits(Work&& work) const {
    agree();  // a rank that failed earlier is not here to fall back with the others
    try {
      together(work);
      return true;
    } catch (const Error& error) {
      if (error.failure() != Failure::memory) throw;
      return false;
    }
  }

  /// By MPI_SUM, MPI_MIN or MPI_MAX. A few values travel in the agreement's own message.
  template <class T>
  void reduce(std::span<T> values, MPI_Op op) const {
    if (size_ > 1) agree_and_reduce(std::as_writable_bytes(values), sizeof(T), type_of<T>(), op);
  }
  /// For code in which nothing can have thrown since the last agree().
  template <class T>
  void reduce_unguarded(std::span<T> values, MPI_Op op) const {
    reduce(std::as_writable_bytes(values), sizeof(T), type_of<T>(), op);
  }
  template <class T>
  [[nodiscard]] T reduced(T value, MPI_Op op) const {
    reduce(std::span(&value, 1), op);
    return value;
  }
  [[nodiscard]] bool any(bool condition) const { return reduced(condition ? 1 : 0, MPI_MAX) != 0; }

  /// For a string, or a vector of plain data.
  template <class Container>
  void broadcast(Container& values, int root = 0) const {
    std::size_t count = values.size();
    broadcast_bytes(std::as_writable_bytes(std::span(&count, 1)), root);
    values.resize(count);
    broadcast_bytes(std::as_writable_bytes(std::span(values)), root);
  }
  void broadcast_bytes(Room bytes, int root) const;

  /// Every rank's value, on every rank.
  template <class T>
  [[nodiscard]] std::vector<T> all_gather(const T& value) const {
    std::vector<T> all(size_, value);
    if (size_ == 1) return all;
    agree();
    waiting([&] { MPI_Allgather(&value, sizeof(T), MPI_BYTE, all.data(), sizeof(T), MPI_BYTE, comm_); });
    return all;
  }

  /// Sends out[r] to rank r and fills in[r] from it.
  void all_to_all_into(std::span<const Bytes> out, std::span<const Room> in) const;

  /// Sends out[r] to rank r. Returns what came, in the senders' order; `counts` says how much from each.
  template <class T, class Parts>
  std::vector<T> all_to_all(const Parts& out, std::vector<std::size_t>* counts = nullptr) const {
    std::vector<Bytes> bytes;
    for (const auto& part : out) bytes.push_back(std::as_bytes(std::span<const T>(part)));
    std::vector<std::size_t> coming = announce(bytes);
    std::size_t total = 0;
    for (std::size_t& count : coming) total += count /= sizeof(T);
    std::vector<T> result(total);
    all_to_all_into(bytes, cut(std::span(result), coming));
    if (counts != nullptr) *counts = std::move(coming);
    return result;
  }

  /// All ranks' values in turn, on the root.
  template <class T>
  std::vector<T> gather(std::span<const T> values, std::vector<std::size_t>* counts = nullptr) const {
    std::vector<std::size_t> sizes = all_gather(values.size());
    const Relays relays(sizes, sizeof(T));
    std::vector<T> all(is_root() ? relays.message(0) / sizeof(T) : 0);
    join(std::as_bytes(values), std::as_writable_bytes(std::span(all)), relays);
    if (!is_root()) std::ranges::fill(sizes, 0);
    if (counts != nullptr) *counts = std::move(sizes);
    return all;
  }

  /// The same on every rank.
  template <class T>
  [[nodiscard]] std::vector<T> all_gather_lists(std::span<const T> values) const {
    std::vector<std::size_t> starts = all_gather(values.size_bytes());
    starts.push_back(0);
    std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), std::size_t{0});
    std::vector<T> all(starts.back() / sizeof(T));
    std::ranges::copy(values, all.data() + starts[rank_] / sizeof(T));  // NOLINT(*-sizeof-expression)
    share_parts(std::as_writable_bytes(std::span(all)), starts);
    return all;
  }

  /// Calls visit(values) on the root for the ranks' values in turn. It holds one rank's at a time, or a
  /// megabyte of several ranks'.
  template <class T, class Visit>
  void in_turn(std::span<const T> values, Visit visit) const {
    const Relays relays(all_gather(values.size()), sizeof(T));
    std::size_t longest = 0;
    if (is_root())
      relays.each_joined(0, [&](int rank) { longest = std::max(longest, relays.message(rank)); });
    std::vector<T> room(longest / sizeof(T));
    std::exception_ptr failure;
    const auto take = [&](std::span<const T> some) {
      try {
        if (!failure) visit(some);
      } catch (...) {
        failure = std::current_exception();
      }
    };
    if (is_root()) {
      agree();
      take(values);
      relays.each_joined(0, [&](int rank) {
        const std::span some = std::span(room).first(relays.message(rank) / sizeof(T));
        receive(std::as_writable_bytes(some), rank, 0);
        take(some);
      });
    } else {
      join(std::as_bytes(values), {}, relays);
    }
    together([&] {
      if (failure) std::rethrow_exception(failure);
    });
  }

  /// The sum of the lower ranks' counts.
  [[nodiscard]] std::int64_t sum_before(std::int64_t count) const {
    const std::vector<std::int64_t> counts = all_gather(count);
    return std::accumulate(counts.begin(), counts.begin() + rank_, std::int64_t{0});
  }

  /// The inverse of gather(). Only the root's arguments count.
  template <class T>
  [[nodiscard]] std::vector<T> scatter(std::vector<T> values, std::span<const std::size_t> counts) const {
    if (size_ == 1) return values;
    std::vector<std::size_t> sizes(counts.begin(), counts.end());
    sizes.resize(size_);
    broadcast_bytes(std::as_writable_bytes(std::span(sizes)), 0);
    std::vector<T> own(sizes[rank_]);
    deal(std::as_bytes(std::span(values)), std::as_writable_bytes(std::span(own)), Relays(sizes, sizeof(T)));
    return own;
  }

  /// Consecutive stretches of `values`.
  template <class T>
  static std::vector<Room> cut(std::span<T> values, std::span<const std::size_t> counts) {
    std::vector<Room> rooms;
    for (const std::size_t count : counts) {
      rooms.push_back(std::as_writable_bytes(values.first(count)));
      values = values.subspan(count);
    }
    return rooms;
  }

  /// How many requests post() adds for so many bytes.
  static std::size_t requests_for(std::size_t bytes) {
    return (bytes + largest_message - 1) / largest_message;
  }
  /// Starts to send. The bytes must stay until the requests have ended.
  void post(Bytes bytes, int to, int tag, std::vector<MPI_Request>& requests) const;
  void receive(Room bytes, int from, int tag) const;
  /// Ends the requests, and leaves none.
  void wait(std::vector<MPI_Request>& requests) const;

  /// Makes a call to MPI, and counts its time as waiting.
  template <class Call>
  void waiting(Call call) const {
    const auto start = std::chrono::steady_clock::now();
    call();
    traffic().seconds_waiting +=
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }
  static Traffic& traffic();

 private:
  static constexpr std::size_t largest_message = std::size_t{1} << 30;  // MPI counts in int

  /// An error that all ranks of a communicator are throwing.
  struct AgreedError : Error {
    AgreedError(const Error& error, MPI_Comm comm) : Error(error), among(comm) {}
    MPI_Comm among;
  };

  /// Below MPI_THREAD_MULTIPLE, the right to call MPI. Throws if this thread may not, on so many ranks.
  using Turn = std::unique_lock<std::recursive_mutex>;
  static Turn take_turn(int ranks);

  template <class Byte, class Visit>
  static void each_message(std::span<Byte> bytes, Visit visit);
  explicit Communicator(MPI_Comm owned);
  void reduce(Room bytes, std::size_t item_bytes, MPI_Datatype type, MPI_Op op) const;
  void agree_and_reduce(Room bytes, std::size_t item_bytes, MPI_Datatype type, MPI_Op op) const;
  /// Throws the error of the rank `teller` on all, unless that is Ballot::nobody.
  void throw_error_of(int teller, const std::optional<Error>& own) const;
  /// Rank r has the bytes from starts[r] to starts[r + 1], and gets all others.
  void share_parts(Room bytes, std::span<const std::size_t> starts) const;
  /// Only the root has `all`.
  void join(Bytes own, Room all, const Relays& relays) const;
  void deal(Bytes all, Room own, const Relays& relays) const;
  [[nodiscard]] std::vector<std::size_t> announce(std::span<const Bytes> out) const;

  MPI_Comm comm_;
  int rank_ = 0;
  int size_ = 1;
};

/// Whether MPI calls are allowed now. Objects that outlive MPI let their handles go.
bool mpi_is_running();

}  // namespace findgf::parallel
