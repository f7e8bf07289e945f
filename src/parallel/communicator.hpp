#pragma once

#include <mpi.h>

#include <complex>
#include <cstddef>
#include <cstdint>
#include <findgf/error.hpp>
#include <optional>
#include <span>
#include <type_traits>
#include <vector>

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

/// Owns an MPI communicator. Its collectives take arrays of any length, and use tag 0.
class Communicator {
 public:
  using Bytes = std::span<const std::byte>;
  using Room = std::span<std::byte>;

  static Communicator duplicate(MPI_Comm comm);
  /// Collective over the ranks [first, first + count) alone.
  [[nodiscard]] Communicator range(int first, int count) const;
  [[nodiscard]] Communicator split(int colour) const;
  /// The ranks that share memory with this one.
  [[nodiscard]] Communicator node() const;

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
  void agree(const std::optional<Error>& error) const;

  /// Runs work that does not communicate, and agrees on how it went.
  template <class Work>
  void together(Work&& work) const {
    std::optional<Error> error;
    try {
      work();
    } catch (...) {
      error = current_error();
    }
    agree(error);
  }

  template <class T>
  void reduce(std::span<T> values, MPI_Op op) const {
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
    together([&] { values.resize(count); });
    broadcast_bytes(std::as_writable_bytes(std::span(values)), root);
  }
  void broadcast_bytes(Room bytes, int root) const;

  /// Every rank's value, on every rank.
  template <class T>
  [[nodiscard]] std::vector<T> collect(const T& value) const {
    std::vector<T> all(size_);
    MPI_Allgather(&value, sizeof(T), MPI_BYTE, all.data(), sizeof(T), MPI_BYTE, comm_);
    return all;
  }

  /// Sends out[r] to rank r and fills in[r] from it.
  void swap(std::span<const Bytes> out, std::span<const Room> in) const;

  /// Sends out[r] to rank r. Returns what came, in the senders' order; `counts` says how much from each.
  template <class T, class Parts>
  std::vector<T> deal(const Parts& out, std::vector<std::size_t>* counts = nullptr) const {
    std::vector<Bytes> bytes;
    for (const auto& part : out) bytes.push_back(std::as_bytes(std::span<const T>(part)));
    std::vector<std::size_t> coming = announce(bytes);
    std::vector<T> result;
    std::vector<Room> rooms;
    together([&] {
      std::size_t total = 0;
      for (std::size_t& count : coming) total += count /= sizeof(T);
      result.resize(total);
      rooms = cut(std::span(result), coming);
    });
    swap(bytes, rooms);
    if (counts != nullptr) *counts = std::move(coming);
    return result;
  }

  /// All ranks' values in turn, on the root.
  template <class T>
  std::vector<T> gather(std::span<const T> values, std::vector<std::size_t>* counts = nullptr) const {
    std::vector<std::span<const T>> out(size_);
    out[0] = values;
    return deal<T>(out, counts);
  }

  /// The inverse of gather().
  template <class T>
  [[nodiscard]] std::vector<T> scatter(std::vector<T> values, std::span<const std::size_t> counts) const {
    if (size_ == 1) return values;
    std::vector<std::span<const T>> out(size_);
    const T* next = values.data();
    for (int r = 0; r < size_ && is_root(); next += counts[r++]) out[r] = {next, counts[r]};
    return deal<T>(out);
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

  void count_sent(std::int64_t bytes) const { bytes_sent_ += bytes; }
  [[nodiscard]] std::int64_t bytes_sent() const { return bytes_sent_; }

 private:
  explicit Communicator(MPI_Comm owned);
  void reduce(Room bytes, std::size_t item_bytes, MPI_Datatype type, MPI_Op op) const;
  [[nodiscard]] std::vector<std::size_t> announce(std::span<const Bytes> out) const;

  MPI_Comm comm_;
  int rank_ = 0;
  int size_ = 1;
  mutable std::int64_t bytes_sent_ = 0;
};

/// Whether MPI calls are allowed now. Objects that outlive MPI let their handles go.
bool mpi_is_running();

}  // namespace findgf::parallel
