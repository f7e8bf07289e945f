#pragma once

#include <findgf/transport.hpp>

#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// FNV-1a.
class Hash {
 public:
  Hash() = default;
  explicit Hash(std::uint64_t state) : state_(state) {}

  template <class T>
  void add(std::span<const T> values) {
    add_bytes(std::as_bytes(values));
    end_list(values.size());
  }
  void add(std::initializer_list<double> values) { add(std::span(values.begin(), values.size())); }

  /// For the list that the ranks' values make in turn. Collective.
  template <class T>
  void add_joined(const Communicator& comm, std::span<const T> values) {
    const std::span<std::byte> state = std::as_writable_bytes(std::span(&state_, 1));
    std::vector<MPI_Request> requests;
    requests.reserve(1);
    comm.agree();
    if (!comm.is_root()) comm.receive(state, comm.rank() - 1, 0);
    add_bytes(std::as_bytes(values));
    if (comm.rank() + 1 < comm.size()) comm.post(state, comm.rank() + 1, 0, requests);
    comm.wait(requests);
    comm.broadcast_bytes(state, comm.size() - 1);
    end_list(comm.reduced<std::int64_t>(std::ssize(values), MPI_SUM));
  }
  [[nodiscard]] std::uint64_t value() const { return state_; }

 private:
  static constexpr std::uint64_t prime = 0x100000001b3U;

  void add_bytes(std::span<const std::byte> bytes) {
    for (const std::byte byte : bytes) state_ = (state_ ^ std::to_integer<unsigned>(byte)) * prime;
  }
  void end_list(std::uint64_t size) { state_ = (state_ ^ size) * prime; }

  std::uint64_t state_ = 0xcbf29ce484222325U;
};

/// This and the next are collective.
inline bool is_alike_on_all(const Communicator& comm, const Hash& hash) {
  return std::ranges::count(comm.all_gather(hash.value()), hash.value()) == comm.size();
}
inline void require_same_on_all(const Communicator& comm, const Hash& hash) {
  require(is_alike_on_all(comm, hash), "the ranks have not been given the same job");
}

inline void add_matrix(const SparseMatrix& matrix, Hash& hash) {
  hash.add<Index>(matrix.rows);
  hash.add<Index>(matrix.cols);
  hash.add<Complex>(matrix.values);
  hash.add<std::array<int, 2>>(matrix.cells);
  hash.add<int>(matrix.flavours);
}

}  // namespace findgf::transport
