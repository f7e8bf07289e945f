// Single entries and columns of a shared matrix, for whichever rank of its process grid names them.

#include <utility>

#include "parallel/exchange.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::parallel::shared {
namespace {

/// The owner and the place of each index along an axis.
struct AxisTable {
  AxisTable(Axis axis, int size) : owner(size), place(size) {
    for (axis.mine = 0; axis.mine < axis.ranks; ++axis.mine) {
      axis.each_stored(0, size, [&](int index, int at) {
        owner[index] = axis.mine;
        place[index] = at;
      });
    }
  }
  std::vector<int> owner;
  std::vector<int> place;
};

/// Entries, sorted by the rank that stores them.
class ByOwner {
 public:
  ByOwner(const View& view, std::span<const Triple> entries)
      : rows_(view.row_axis(), view.rows),
        cols_(view.col_axis(), view.cols),
        grid_cols_(view.grid().cols()),
        starts_(view.grid().comm().size() + 1) {
    for (const Triple& entry : entries) ++starts_[owner(entry) + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    order_.reserve(entries.size());
    std::vector<std::size_t> next = starts_;
    for (const Triple& entry : entries) order_.push_back(next[owner(entry)]++);
  }

  /// Sends each entry's owner make(row, col, value), with its places there.
  template <class Item, class Make>
  std::vector<Item> send(const Communicator& comm, std::span<const Triple> entries, Make make,
                         std::vector<std::size_t>* counts = nullptr) const {
    std::vector<Item> items(entries.size());
    for (std::size_t k = 0; k < entries.size(); ++k)
      items[order_[k]] = make(rows_.place[entries[k].row], cols_.place[entries[k].col], entries[k].value);
    std::vector<std::span<const Item>> out;
    for (int rank = 0; rank < comm.size(); ++rank)
      out.emplace_back(items.data() + starts_[rank], items.data() + starts_[rank + 1]);
    return comm.all_to_all<Item>(out, counts);
  }

  [[nodiscard]] std::size_t sorted_place(std::size_t entry) const { return order_[entry]; }

 private:
  [[nodiscard]] int owner(const Triple& entry) const {
    return rows_.owner[entry.row] * grid_cols_ + cols_.owner[entry.col];
  }
  AxisTable rows_;
  AxisTable cols_;
  int grid_cols_;
  std::vector<std::size_t> starts_;
  std::vector<std::size_t> order_;
};

IndexGroups one_group(std::span<const int> places) {
  IndexGroups group(1, static_cast<int>(places.size()));
  group.assign([&](auto add) {
    for (const int place : places) add(0, place, 0, 0);
  });
  return group;
}

}  // namespace

void add_entries(const View& target, std::span<const Triple> entries) {
  const dense::Matrix local = target.local();
  const auto triple = [](int row, int col, Complex value) { return Triple{row, col, value}; };
  for (const Triple& entry : ByOwner(target, entries).send<Triple>(target.grid().comm(), entries, triple))
    local.add(entry.row, entry.col, entry.value);
}

void read_entries(const View& source, std::span<Triple> entries) {
  using Place = std::array<int, 2>;
  const Communicator& comm = source.grid().comm();
  const ByOwner sorted(source, entries);
  std::vector<std::size_t> counts;
  const std::vector<Place> asked = sorted.send<Place>(
      comm, entries,
      [](int row, int col, Complex) {
        return Place{row, col};
      },
      &counts);
  const dense::Matrix local = source.local();
  std::vector<Complex> values;
  values.reserve(asked.size());
  for (const auto [row, col] : asked) values.push_back(local(row, col));
  std::vector<std::span<const Complex>> out;
  const Complex* first = values.data();
  for (const std::size_t count : counts) out.emplace_back(std::exchange(first, first + count), count);
  const std::vector<Complex> answers = comm.all_to_all<Complex>(out);
  for (std::size_t k = 0; k < entries.size(); ++k) entries[k].value = answers[sorted.sorted_place(k)];
}

void read_columns(Kernels& kernels, const dense::Matrix& target, const View& source,
                  std::span<const int> cols) {
  const GridContext& grid = source.grid();
  const Communicator& comm = grid.comm();
  const AxisTable down(source.row_axis(), source.rows);
  const AxisTable across(source.col_axis(), source.cols);
  IndexGroups target_rows(grid.rows(), source.rows);
  target_rows.assign([&](auto add) {
    for (int i = 0; i < source.rows; ++i) add(down.owner[i], i, 0, 0);
  });
  IndexGroups target_cols(grid.cols(), static_cast<int>(cols.size()));
  target_cols.assign([&](auto add) {
    for (const int col : cols) add(across.owner[col], col, across.place[col], 0);
  });
  std::vector<std::span<const int>> requests;
  for (int rank = 0; rank < comm.size(); ++rank) requests.push_back(target_cols[rank % grid.cols()].from);
  std::vector<std::size_t> counts;
  const std::vector<int> asked = comm.all_to_all<int>(requests, &counts);

  const dense::Matrix local = source.local();
  std::vector<int> all_rows(local.rows);
  std::iota(all_rows.begin(), all_rows.end(), 0);
  const IndexGroups my_rows = one_group(all_rows);
  Exchange exchange(comm, kernels.workspace(),
                    {asked.size() * local.rows, cols.size() * source.rows, std::size_t(comm.size())});
  comm.agree();
  std::span<const int> rest = asked;
  for (int rank = 0; rank < comm.size(); rest = rest.subspan(counts[rank++]))
    exchange.send(local, {my_rows[0], {rest.first(counts[rank])}}, {rank});
  for (int rank = 0; rank < comm.size(); ++rank)
    exchange.receive(target, {target_rows[rank / grid.cols()], target_cols[rank % grid.cols()]}, rank,
                     source.is_real());
}

}  // namespace findgf::parallel::shared
