#include "distributed/dissection.hpp"

#include <numeric>
#include <unordered_map>

#include "analysis/chain.hpp"
#include "distributed/lattice.hpp"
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

/// How many of a part's ranks hold its rows. A search takes a round for each holder that it passes, so their
/// number follows the part's size, and not the number of ranks.
int holders_of(std::int64_t entries, int ranks) {
  constexpr std::int64_t least_share = 64'000;
  constexpr std::int64_t few = 8;
  return static_cast<int>(std::min<std::int64_t>(ranks, std::max(few, entries / least_share)));
}

/// Gives each side ranks in proportion to its entries, and spreads its rows evenly over their holders.
/// Returns how many ranks the left side has.
int spread_sides(const Communicator& comm, Rows& rows, const analysis::Sides& sides, int most_on_left) {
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
      (2 * total[0] * comm.size() / (total[0] + total[1]) + 1) / 2, 1, most_on_left));
  const std::array holders{holders_of(total[0], left_ranks), holders_of(total[1], comm.size() - left_ranks)};
  // A row travels as its node, its length and its entries.
  const auto word = [](std::size_t number) {
    return Rows::Entry{0, static_cast<std::uint32_t>(number) & 0x3FFFFFFFU};
  };
  const std::vector<Rows::Entry> words = deliver<Rows::Entry>(comm, [&](auto send) {
    Amounts at = before;
    for (int k = 0; k < rows.size(); at[sides[k]] += std::ssize(rows.row(k)), ++k) {
      if (sides[k] == analysis::separator) continue;
      const Side side = sides[k];
      const auto to = static_cast<int>((side == analysis::left ? 0 : left_ranks) +
                                       at[side] * holders[side] / total[side]);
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

/// The rows' nodes, and after them the nodes in separators that they touch.
analysis::Graph graph_with_boundary(const Rows& rows) {
  const NodeFinder row_of(rows.nodes);
  std::unordered_map<Index, int> boundary;
  std::array<std::vector<Index>, 2> ends;
  for (int k = 0; k < rows.size(); ++k) {
    for (const Rows::Entry entry : rows.row(k)) {
      int other = row_of(entry.node());
      if (other < 0)
        other = boundary.try_emplace(entry.node(), rows.size() + std::ssize(boundary)).first->second;
      if (other <= k) continue;
      ends[0].push_back(k);
      ends[1].push_back(other);
    }
  }
  return analysis::graph_of(rows.size() + static_cast<int>(boundary.size()), 0,
                            std::array{Coordinates{ends[0], ends[1]}});
}

class TopDissector {
 public:
  TopDissector(const Communicator& all, const Pattern& pattern, const Options& options, bool has_sigma)
      : all_(all),
        options_(options),
        leaf_size_(analysis::leaf_size_for(options)),
        has_sigma_(has_sigma),
        result_{pattern.rows()} {
    result_.dense_degree = dense_degree_of(all, result_.rows);
    const auto entries = all.reduced<std::int64_t>(std::ssize(result_.rows.entries), MPI_SUM);
    metis_.band_entries = std::max(least_band, entries / all.size() / bands_in_a_share);
    if (entries > 0 && holders_of(entries, all.size()) < all.size())
      spread_sides(all, result_.rows, analysis::Sides(result_.rows.size(), analysis::left), all.size());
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
      const SharedGraph graph(comm, rows);
      if (&comm == &all_) metis_.is_lattice = is_lattice(graph, is_dense);
      sides = find_separator(graph, is_dense, metis_);
    }
    Rows& separator = result_.separators.emplace_back(Dissection::Separator{name}).rows;
    for (int k = 0; k < rows.size(); ++k) {
      if (!sides || (*sides)[k] == analysis::separator) separator.add(rows.nodes[k], rows.row(k));
    }
    if (sides) {
      const int left_ranks = spread_sides(comm, rows, *sides, comm.size() - 1);
      const Communicator half = comm.split(comm.rank() < left_ranks ? 0 : 1);
      half.together([&] { cut(half); });
    } else {
      rows = {};
    }
    if (comm.rank() + 1 == comm.size()) result_.closed.push_back({name, sides.has_value()});
  }

  void dissect_alone(const Communicator& alone) {
    const Rows& rows = result_.rows;
    {
      const SharedGraph part(alone, rows);
      result_.tree = analysis::dissect(part.own_graph(), Separators::thin, leaf_size_);
      if (rows.size() == 0 || !analysis::may_be_a_chain(options_) ||
          !analysis::is_narrow(part.own_graph(), result_.tree)) {
        return;
      }
    }
    // The dissected tree has yet to be regrouped, with the other ranks' trees.
    constexpr double left_by_regrouping = 0.8;
    const analysis::Graph graph = graph_with_boundary(rows);
    const analysis::ChainProblem problem{graph, rows.size(), {}, {true, has_sigma_}};
    analysis::ClusterTree chain = analysis::chain_tree(problem, 1);
    result_.is_chain = cost_of(problem, chain) < left_by_regrouping * cost_of(problem, result_.tree);
    if (result_.is_chain) result_.tree = std::move(chain);
  }

  const Communicator& all_;
  const Options& options_;
  int leaf_size_;
  bool has_sigma_;
  MetisUse metis_;
  Dissection result_;
};

}  // namespace

Dissection dissect(const Communicator& comm, const Pattern& pattern, const Options& options, bool has_sigma) {
  return TopDissector(comm, pattern, options, has_sigma).run();
}

}  // namespace findgf::distributed
