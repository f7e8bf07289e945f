#include "distributed/dissection.hpp"

#include <numeric>

#include "distributed/shared_separator.hpp"

namespace findgf::distributed {
namespace {

using analysis::Side;

// METIS sees a part of a rank's share of the entries, since the others wait for it; and all of a small graph.
constexpr std::int64_t bands_in_a_share = 4;
constexpr std::int64_t least_band = 120'000;

int dense_degree_of(const Communicator& comm, const Rows& rows) {
  constexpr std::size_t most = 4096;
  std::vector<std::int64_t> counts(most + 1);
  for (int k = 0; k < rows.size(); ++k) ++counts[std::min(most, rows.row(k).size() - 1)];
  comm.reduce(std::span(counts), MPI_SUM);
  std::partial_sum(counts.begin(), counts.end(), counts.begin());
  return analysis::dense_degree(
      static_cast<int>(std::ranges::upper_bound(counts, counts.back() / 2) - counts.begin()));
}

/// Gives each side ranks in proportion to its entries, and spreads its rows evenly over them. Returns how
/// many ranks the left side has.
int spread_sides(const Communicator& comm, Rows& rows, const analysis::Sides& sides) {
  using Amounts = std::array<std::int64_t, 3>;
  Amounts mine{};
  for (int k = 0; k < rows.size(); ++k) mine[sides[k]] += std::ssize(rows.row(k));
  Amounts before{};
  Amounts total{};
  int rank = 0;
  for (const Amounts& amounts : comm.all_gather(mine)) {
    if (rank++ == comm.rank()) before = total;
    for (const Side side : {analysis::left, analysis::right}) total[side] += amounts[side];
  }
  const auto left_ranks = static_cast<int>(std::clamp<std::int64_t>(
      (2 * total[0] * comm.size() / (total[0] + total[1]) + 1) / 2, 1, comm.size() - 1));
  // A row travels as its node, its length and its entries.
  const auto word = [](std::size_t number) {
    return Rows::Entry{0, static_cast<std::uint32_t>(number) & 0x3FFFFFFFU};
  };
  const std::vector<Rows::Entry> words = deliver<Rows::Entry>(comm, [&](auto send) {
    Amounts at = before;
    for (int k = 0; k < rows.size(); at[sides[k]] += std::ssize(rows.row(k)), ++k) {
      if (sides[k] == analysis::separator) continue;
      const auto to = static_cast<int>(sides[k] == analysis::left
                                           ? at[0] * left_ranks / total[0]
                                           : left_ranks + at[1] * (comm.size() - left_ranks) / total[1]);
      send(to, word(rows.nodes[k]));
      send(to, word(rows.row(k).size()));
      for (const Rows::Entry entry : rows.row(k)) send(to, entry);
    }
  });
  rows = {};
  rows.entries.reserve(words.size());
  for (std::size_t at = 0; at < words.size(); at += 2 + words[at + 1].col)
    rows.add(words[at].node(), std::span(words).subspan(at + 2, words[at + 1].col));
  return left_ranks;
}

class TopDissector {
 public:
  TopDissector(const Communicator& all, const Pattern& pattern, int leaf_size)
      : all_(all), leaf_size_(leaf_size), result_{pattern.rows()} {
    result_.dense_degree = dense_degree_of(all, result_.rows);
    band_entries_ =
        std::max(least_band, all.reduced<std::int64_t>(std::ssize(result_.rows.entries), MPI_SUM) /
                                 all.size() / bands_in_a_share);
  }

  Dissection run() && {
    cut(all_);
    return std::move(result_);
  }

 private:
  void cut(const Communicator& comm) {
    Rows& rows = result_.rows;
    if (comm.size() == 1) return dissect_alone(comm);
    // Two ranges of ranks that begin alike differ in size.
    const ClusterName name = -1 - (std::int64_t{all_.rank() - comm.rank()} << 31U | comm.size());
    std::optional<analysis::Sides> sides;
    if (comm.reduced<std::int64_t>(rows.size(), MPI_SUM) > leaf_size_) {
      std::vector<bool> is_dense(rows.size());
      for (int k = 0; k < rows.size(); ++k) is_dense[k] = std::ssize(rows.row(k)) > result_.dense_degree;
      sides = find_separator(SharedGraph(comm, rows), is_dense, band_entries_);
    }
    Rows& separator = result_.separators.emplace_back(Dissection::Separator{name}).rows;
    for (int k = 0; k < rows.size(); ++k) {
      if (!sides || (*sides)[k] == analysis::separator) separator.add(rows.nodes[k], rows.row(k));
    }
    if (sides) {
      const Communicator half = comm.split(comm.rank() < spread_sides(comm, rows, *sides) ? 0 : 1);
      half.together([&] { cut(half); });
    } else {
      rows = {};
    }
    if (comm.rank() + 1 == comm.size()) result_.closed.push_back({name, sides.has_value()});
  }

  void dissect_alone(const Communicator& alone) {
    result_.tree =
        analysis::dissect(SharedGraph(alone, result_.rows).own_graph(), Separators::thin, leaf_size_);
  }

  const Communicator& all_;
  int leaf_size_;
  std::int64_t band_entries_ = 0;
  Dissection result_;
};

}  // namespace

Dissection dissect(const Communicator& comm, const Pattern& pattern, int leaf_size) {
  return TopDissector(comm, pattern, leaf_size).run();
}

}  // namespace findgf::distributed
