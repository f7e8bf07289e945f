#pragma once

#include <algorithm>
#include <findgf/solver.hpp>

#include "parallel/deliver.hpp"

namespace findgf::distributed {

using parallel::Communicator;
using parallel::deliver;
using parallel::inquire;

/// Some rows of the symmetric pattern, in ascending order. Each has its diagonal.
struct Rows {
  /// A column with its pair's analysis::Ordering::Flag bits.
  struct Entry {
    std::uint32_t flags : 2;
    std::uint32_t col : 30;

    [[nodiscard]] Index node() const { return static_cast<Index>(col); }
  };

  std::vector<Index> nodes;
  std::vector<std::size_t> offsets{0};
  std::vector<Entry> entries;

  [[nodiscard]] int size() const { return static_cast<int>(nodes.size()); }
  [[nodiscard]] std::span<const Entry> row(int k) const {
    return std::span(entries).subspan(offsets[k], offsets[k + 1] - offsets[k]);
  }
  void add(Index node, std::span<const Entry> row) {
    nodes.push_back(node);
    entries.insert(entries.end(), row.begin(), row.end());
    offsets.push_back(entries.size());
  }
};

/// Finds a node's place in a sorted list.
class NodeFinder {
 public:
  explicit NodeFinder(std::span<const Index> sorted);
  /// −1 if it is not there.
  int operator()(Index node) const {
    if (nodes_.empty() || node < nodes_.front() || node > nodes_.back()) return -1;
    const std::size_t bucket = static_cast<std::size_t>(node - nodes_.front()) >> shift_;
    const auto found =
        std::lower_bound(nodes_.begin() + starts_[bucket], nodes_.begin() + starts_[bucket + 1], node);
    return *found == node ? static_cast<int>(found - nodes_.begin()) : -1;
  }

 private:
  std::span<const Index> nodes_;
  unsigned shift_ = 0;
  std::vector<int> starts_;
};

/// Drops most repeats from a stream of nodes, so that a dense block's rows leave little to sort.
class RecentNodes {
 public:
  bool is_new(Index node) { return std::exchange(seen_[node % seen_.size()], node) != node; }

 private:
  std::vector<Index> seen_ = std::vector<Index>(4096, -1);
};

/// The rank whose stretch holds `value`, where rank r's begins at first[r].
inline int rank_holding(std::span<const Index> first, Index value) {
  return static_cast<int>(std::upper_bound(first.begin(), first.end(), value) - first.begin()) - 1;
}

/// The pattern of A, Σ<, the listed entries and the diagonal, made symmetric. Each rank keeps a stretch of
/// rows, with about as many entries as the others, and answers for those. Every call is collective.
class Pattern {
 public:
  Pattern(const Communicator& comm, const Structure& structure);

  [[nodiscard]] const Rows& rows() const { return rows_; }
  [[nodiscard]] int keeper_of(Index node) const {
    if (node < first_row_[last_keeper_] || node >= first_row_[last_keeper_ + 1])
      last_keeper_ = rank_holding(first_row_, node);
    return last_keeper_;
  }
  /// Whether the whole diagonal is wanted. Every pair is then computed.
  [[nodiscard]] bool is_complete() const { return is_complete_; }

  /// How many rows Σ< has entries in.
  [[nodiscard]] std::int64_t rows_of_sigma() const;

  /// Lets each rank give values for its `known` nodes, and returns those of the `asked` ones.
  template <class T>
  [[nodiscard]] std::vector<T> look_up(std::span<const Index> known, std::span<const T> values,
                                       std::span<const Index> asked) const {
    struct Told {
      Index node;
      T value;
    };
    std::vector<T> table(rows_.size());
    for (const Told& told : deliver<Told>(comm_, [&](auto send) {
           for (std::size_t k = 0; k < known.size(); ++k)
             send(keeper_of(known[k]), Told{known[k], values[k]});
         })) {
      table[told.node - first_row_[comm_.rank()]] = told.value;
    }
    return inquire<Index>(
        comm_,
        [&](auto ask) {
          for (const Index node : asked) ask(keeper_of(node), node);
        },
        [&](Index node) { return table[node - first_row_[comm_.rank()]]; });
  }

  /// Takes note that these pairs, as (high node, low node), have the numbers from `first` on.
  void number_pairs(std::span<const std::array<Index, 2>> pairs, int first);
  /// After that: the slots of any entries, and of those of rows().
  [[nodiscard]] std::vector<int> slots_of(const Coordinates& at, Index base) const;
  [[nodiscard]] const std::vector<int>& slots() const { return slots_; }

 private:
  void divide_rows(const Structure& structure);
  [[nodiscard]] std::size_t place_of(Index row, Index col) const;

  const Communicator& comm_;
  std::vector<Index> first_row_;  // of each rank, and the size
  mutable int last_keeper_ = 0;   // the next node mostly has the same
  Rows rows_;
  std::vector<int> slots_;
  bool is_complete_ = true;
};

}  // namespace findgf::distributed
