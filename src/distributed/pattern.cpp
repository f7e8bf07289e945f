#include "distributed/pattern.hpp"

#include <numeric>

#include "analysis/ordering.hpp"

namespace findgf::distributed {
namespace {

constexpr unsigned in_sigma = analysis::Ordering::in_sigma;
constexpr unsigned computed = analysis::Ordering::computed;

/// Calls visit(row, col, flags), from 0, for the entries that this rank was given and for their mirror
/// images.
template <class Visit>
void each_given(const Structure& structure, Visit visit) {
  for (const auto& [at, flags] : {std::pair(structure.a, 0U), std::pair(structure.sigma, in_sigma),
                                  std::pair(structure.listed, computed)}) {
    for (std::size_t k = 0; k < at.rows.size(); ++k) {
      const Index row = at.rows[k] - structure.base;
      const Index col = at.cols[k] - structure.base;
      if (row != col || flags != 0) visit(row, col, flags);
      if (row != col) visit(col, row, flags);
    }
  }
}

constexpr auto by_node = [](Rows::Entry entry) { return entry.node(); };

Rows::Entry entry_of(Index col, unsigned flags) {
  return {flags & 3U, static_cast<std::uint32_t>(col) & 0x3FFFFFFFU};
}

/// Makes one entry of those in a column, in place.
std::span<const Rows::Entry> sorted_and_joined(std::span<Rows::Entry> row, std::vector<std::uint8_t>& table) {
  const auto [least, most] = std::ranges::minmax(row, {}, by_node);
  const std::size_t span = most.node() - least.node() + 1;
  std::size_t kept = 0;
  // A dense block's row is long, and needs no comparisons.
  constexpr std::size_t nearly_dense = 8;
  if (span <= nearly_dense * row.size()) {
    constexpr unsigned present = 4;
    table.assign(span, 0);
    for (const Rows::Entry entry : row) table[entry.node() - least.node()] |= present | entry.flags;
    for (std::size_t k = 0; k < span; ++k) {
      if (table[k] != 0) row[kept++] = entry_of(least.node() + static_cast<Index>(k), table[k]);
    }
    return row.first(kept);
  }
  std::ranges::sort(row, {}, by_node);
  for (const Rows::Entry entry : row) {
    if (kept > 0 && row[kept - 1].col == entry.col) {
      row[kept - 1].flags |= entry.flags;
    } else {
      row[kept++] = entry;
    }
  }
  return row.first(kept);
}

}  // namespace

NodeFinder::NodeFinder(std::span<const Index> sorted) : nodes_(sorted) {
  if (sorted.empty()) return;
  const auto span = static_cast<std::size_t>(sorted.back() - sorted.front());
  while ((span >> shift_) > sorted.size()) ++shift_;
  starts_.assign((span >> shift_) + 2, 0);
  for (const Index node : sorted) ++starts_[(static_cast<std::size_t>(node - sorted.front()) >> shift_) + 1];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
}

void Pattern::divide_rows(const Structure& structure) {
  constexpr std::int64_t buckets_per_rank = 128;
  const std::int64_t size = structure.size;
  const auto width = static_cast<Index>(size / (buckets_per_rank * comm_.size()) + 1);
  std::vector<std::int64_t> entries((size - 1) / width + 1, comm_.is_root() ? 2 * width : 0);
  each_given(structure, [&](Index row, Index, unsigned) { ++entries[row / width]; });
  comm_.reduce(std::span(entries), MPI_SUM);
  std::partial_sum(entries.begin(), entries.end(), entries.begin());
  for (int rank = 0; rank < comm_.size(); ++rank) {
    const auto bucket =
        std::ranges::upper_bound(entries, entries.back() / comm_.size() * rank) - entries.begin();
    first_row_.push_back(static_cast<Index>(std::min(size, bucket * width)));
  }
  first_row_.push_back(structure.size);
}

Pattern::Pattern(const Communicator& comm, const Structure& structure) : comm_(comm) {
  divide_rows(structure);
  struct Given {
    Index row;
    Rows::Entry entry;
  };
  const Index first = first_row_[comm.rank()];
  const int count = first_row_[comm.rank() + 1] - first;
  std::vector<std::size_t> ends(count + 1, 1);
  std::vector<Rows::Entry> sorted;
  {
    const std::vector<Given> given = deliver<Given>(comm, [&](auto send) {
      each_given(structure, [&](Index row, Index col, unsigned flags) {
        send(keeper_of(row), Given{row, entry_of(col, flags)});
      });
    });
    for (const Given& item : given) ++ends[item.row - first];
    std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), std::size_t{0});
    sorted.resize(ends.back());
    const unsigned wanted = structure.entries == Entries::listed ? 0U : computed;
    for (int k = 0; k < count; ++k) sorted[ends[k]++] = entry_of(first + k, wanted);
    for (const Given& item : given) sorted[ends[item.row - first]++] = item.entry;
  }
  std::vector<std::uint8_t> table;
  for (int k = 0; k < count; ++k) {
    const auto row = std::span(sorted.begin() + (k > 0 ? ends[k - 1] : 0), sorted.begin() + ends[k]);
    rows_.add(first + k, sorted_and_joined(row, table));
    is_complete_ = is_complete_ && (rows_.entries[place_of(first + k, first + k)].flags & computed) != 0;
  }
  rows_.entries.shrink_to_fit();
  is_complete_ = !comm.any(!is_complete_);
  for (Rows::Entry& entry : rows_.entries) entry.flags |= is_complete_ ? computed : 0U;
  analysis::require_few_enough_pairs(
      (comm.reduced<std::int64_t>(std::ssize(rows_.entries), MPI_SUM) + structure.size) / 2);
}

std::int64_t Pattern::rows_of_sigma() const {
  std::int64_t count = 0;
  for (int k = 0; k < rows_.size(); ++k)
    count +=
        std::ranges::any_of(rows_.row(k), [](Rows::Entry entry) { return (entry.flags & in_sigma) != 0; });
  return comm_.reduced(count, MPI_SUM);
}

std::size_t Pattern::place_of(Index row, Index col) const {
  const std::span<const Rows::Entry> entries = rows_.row(row - first_row_[comm_.rank()]);
  return &*std::ranges::lower_bound(entries, col, {}, by_node) - rows_.entries.data();
}

void Pattern::number_pairs(std::span<const std::array<Index, 2>> pairs, int first) {
  using Numbered = std::array<int, 3>;
  slots_.resize(rows_.entries.size());
  for (const auto& [row, col, slot] : deliver<Numbered>(comm_, [&](auto send) {
         int below = 2 * first;
         for (const auto& [high, low] : pairs) {
           send(keeper_of(high), Numbered{high, low, below});
           if (high != low) send(keeper_of(low), Numbered{low, high, below + 1});
           below += 2;
         }
       })) {
    slots_[place_of(row, col)] = slot;
  }
}

std::vector<int> Pattern::slots_of(const Coordinates& at, Index base) const {
  using Position = std::array<Index, 2>;
  return inquire<Position>(
      comm_,
      [&](auto ask) {
        for (std::size_t k = 0; k < at.rows.size(); ++k)
          ask(keeper_of(at.rows[k] - base), Position{at.rows[k] - base, at.cols[k] - base});
      },
      [&](const Position& position) { return slots_[place_of(position[0], position[1])]; });
}

}  // namespace findgf::distributed
