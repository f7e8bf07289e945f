#pragma once

// Messages of submatrices within a process grid. Both ends of a message work out its rows and columns for
// themselves, so only numbers travel.

#include <numeric>

#include "parallel/view.hpp"

namespace findgf::parallel {

/// Some rows or columns of a local matrix, in the order in which they travel.
struct Indices {
  std::span<const int> places;  ///< in the local matrix
  /// Their numbers in the block that is moved, and where that is added to a front, their numbers there.
  std::span<const int> from;
  std::span<const int> to;

  [[nodiscard]] int size() const { return static_cast<int>(places.size()); }
  /// Those with `from` in [first, end), if they are sorted by it.
  [[nodiscard]] Indices between(int first, int end) const;
};

/// Indices, grouped by the peer that has or gets them.
class IndexGroups {
 public:
  IndexGroups() = default;
  IndexGroups(int groups, int capacity)
      : ends_(groups + 1), capacity_(capacity), lists_(3 * std::size_t(capacity)) {}

  /// list(add) calls add(group, place, from, to) for each index. It is called twice. Allocates nothing.
  template <class List>
  void assign(List list) {
    std::fill(ends_.begin(), ends_.end(), 0);
    list([&](int group, int, int, int) { ++ends_[group + 1]; });
    std::exclusive_scan(ends_.begin() + 1, ends_.end(), ends_.begin() + 1, 0);
    list([&](int group, int place, int from, int to) {
      const std::size_t at = ends_[group + 1]++;
      lists_[at] = place;
      lists_[at + capacity_] = from;
      lists_[at + 2 * capacity_] = to;
    });
  }

  [[nodiscard]] int size() const { return static_cast<int>(ends_.size()) - 1; }
  [[nodiscard]] Indices operator[](int group) const {
    const int* first = lists_.data() + ends_[group];
    const std::size_t count = ends_[group + 1] - ends_[group];
    return {{first, count}, {first + capacity_, count}, {first + 2 * capacity_, count}};
  }

 private:
  std::vector<int> ends_;
  std::size_t capacity_ = 0;
  std::vector<int> lists_;
};

/// Which entries of a submatrix travel. All but `whole` need its rows sorted by `from`.
enum class Triangle {
  whole,
  lower,        ///< those on and below the block's diagonal
  stays_lower,  ///< of those, the ones that are so in the front too
  turns_upper,  ///< and the others
};

struct Submatrix {
  Indices rows;
  Indices cols;
  Triangle triangle = Triangle::whole;

  [[nodiscard]] bool empty() const { return rows.places.empty() || cols.places.empty(); }
};

/// How a submatrix meets its target. If `op` transposes, the places of its rows are the target's columns.
struct Landing {
  dense::Op op = dense::plain;
  double sign = 1;
  bool accumulate = false;
};

/// The ranks first, first + stride, … of a process grid.
struct Recipients {
  int first = 0;
  int count = 1;
  int stride = 1;

  static Recipients grid_row(const GridContext& grid, int row) { return {row * grid.cols(), grid.cols(), 1}; }
  static Recipients grid_col(const GridContext& grid, int col) { return {col, grid.rows(), grid.cols()}; }
};

/// A matrix that is laid out as a message is: each column's real parts, and then its imaginary parts. It can
/// only be read by the kernels, which write past a column.
class MessagePanel : public dense::Matrix {
 public:
  MessagePanel(dense::Arena& arena, int row_count, int col_count, bool real)
      : Matrix{nullptr, nullptr, row_count, col_count, std::ptrdiff_t{real ? 1 : 2} * row_count},
        lease_(arena.lease(ld * cols)) {
    re = lease_.data();
    im = real ? nullptr : re + rows;
  }

 private:
  dense::Arena::Lease lease_;
};

/// Buffers for rounds of messages. Only the constructor allocates, so a process grid agrees once after it.
/// Between two ranks, the messages of all exchanges are received in the order in which they were sent.
class Exchange {
 public:
  /// Bounds for one round.
  struct Capacity {
    std::size_t entries_sent = 0;  ///< each counted once, however many get it
    std::size_t largest_received = 0;
    std::size_t messages = 0;
    int longest_column = 0;
  };
  Exchange(const Communicator& comm, dense::Arena& arena, const Capacity& capacity);
  Exchange(const Exchange&) = delete;
  Exchange& operator=(const Exchange&) = delete;
  ~Exchange() { end_round(); }

  /// Copies the entries at once, and does not wait for the recipients. If `transposed`, the places of their
  /// rows are the source's columns.
  void send(const dense::Matrix& source, const Submatrix& entries, Recipients to, bool transposed = false);
  /// `real` says whether the sender's matrix is. Whole columns that follow each other in a MessagePanel
  /// arrive in their place, with no copy.
  void receive(const dense::Matrix& target, const Submatrix& entries, int from, bool real,
               Landing landing = {});
  /// Waits until all that was sent has gone.
  void end_round();

 private:
  template <class Visit>
  void each_column(const Submatrix& entries, Visit visit);

  const Communicator& comm_;
  dense::Arena::Lease outgoing_;
  dense::Arena::Lease incoming_;
  std::size_t used_ = 0;
  std::vector<MPI_Request> requests_;
  std::vector<const double*> to_self_;
  std::size_t next_from_self_ = 0;
  std::vector<int> filtered_;
};

}  // namespace findgf::parallel
