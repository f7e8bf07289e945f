#include "analysis/ordering.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "analysis/chain.hpp"
#include "analysis/schedule.hpp"
#include "threads/loops.hpp"

namespace findgf::analysis {
namespace {

std::vector<int> slots_of(const Coordinates& at, int base, const Pairs& pairs,
                          const std::vector<int>& place) {
  std::vector<int> slots(at.rows.size());
  threads::each_item(slots.size(), [&](std::size_t k) {
    slots[k] = pairs.slot(place[at.rows[k] - base], place[at.cols[k] - base]);
  });
  return slots;
}

void list_wanted(const Graph& graph, const Structure& structure, Ordering& ordering) {
  const bool with_edges = structure.entries == Entries::pattern;
  const std::size_t count = graph.size() + (with_edges ? graph.adjacent.size() : 0);
  ordering.wanted_rows.reserve(count);
  ordering.wanted_cols.reserve(count);
  for (int v = 0; v < graph.size(); ++v) {
    const auto neighbours = with_edges ? graph.neighbours(v) : std::span<const int>();
    const auto after = std::upper_bound(neighbours.begin(), neighbours.end(), v);
    for (auto w = neighbours.begin(); w != after; ++w) ordering.wanted_cols.push_back(*w + structure.base);
    ordering.wanted_cols.push_back(v + structure.base);
    for (auto w = after; w != neighbours.end(); ++w) ordering.wanted_cols.push_back(*w + structure.base);
    ordering.wanted_rows.resize(ordering.wanted_cols.size(), v + structure.base);
  }
}

std::int64_t rows_of_sigma(const Structure& structure) {
  std::vector<bool> has_entry(structure.size);
  for (const std::span<const Index> indices : {structure.sigma.rows, structure.sigma.cols}) {
    for (const Index index : indices) has_entry[index - structure.base] = true;
  }
  return std::ranges::count(has_entry, true);
}

}  // namespace

bool is_default_plan(const Options& options) {
  return options.separators == Separators::thin && options.handover == Handover::ranks &&
         options.method == Method::find;
}

Workload expected_workload(std::int64_t rows, std::int64_t rows_of_sigma, const Options& options) {
  // One of two contacts needs no columns, and about a quarter of the other's channels are open.
  constexpr std::int64_t rows_for_a_column = 8;
  const bool is_ballistic = options.use_symmetry && is_default_plan(options) && 8 * rows_of_sigma <= rows;
  return {.lesser = rows_of_sigma > 0,
          .columns = is_ballistic
                         ? static_cast<int>((rows_of_sigma + rows_for_a_column - 1) / rows_for_a_column)
                         : 0};
}

Pairs pairs_of(const Graph& graph, const std::vector<int>& order, const std::vector<int>& place) {
  const int size = graph.size();
  Pairs pairs;
  pairs.first.assign(size + std::size_t{1}, 0);
  threads::each_item(size, [&](std::size_t v) {
    int count = 1;
    for (const int w : graph.neighbours(static_cast<int>(v))) count += place[w] > place[v] ? 1 : 0;
    pairs.first[place[v] + 1] = count;
  });
  std::partial_sum(pairs.first.begin(), pairs.first.end(), pairs.first.begin());
  pairs.low.resize(pairs.first.back());
  pairs.high.resize(pairs.first.back());
  std::vector<int> next(pairs.first.begin(), pairs.first.end() - 1);
  for (int high = 0; high < size; ++high) {
    const auto add = [&](int low) {
      pairs.low[next[low]] = low;
      pairs.high[next[low]++] = high;
    };
    add(high);
    for (const int w : graph.neighbours(order[high])) {
      if (place[w] < high) add(place[w]);
    }
  }
  return pairs;
}

int leaf_size_for(const Options& options) {
  constexpr int thin_leaf_size = 16;
  constexpr int wide_leaf_size = 4;  // the paper's 2 × 2
  if (options.leaf_size > 0) return options.leaf_size;
  return options.separators == Separators::thin ? thin_leaf_size : wide_leaf_size;
}

int Pairs::slot(int row, int col) const {
  const auto [from, to] = std::minmax(row, col);
  const auto found = std::lower_bound(high.begin() + first[from], high.begin() + first[from + 1], to);
  return 2 * static_cast<int>(found - high.begin()) + (row < col ? 1 : 0);
}

Dissection::Dissection(const Structure& structure, const Options& options, std::span<const int> widths,
                       bool in_lanes)
    : structure_(structure),
      options_(options),
      widths_(widths),
      workload_{true, !structure.sigma.rows.empty(), in_lanes},
      graph_(graph_of(structure.size, structure.base,
                      std::array{structure.a, structure.sigma,
                                 structure.entries == Entries::listed ? structure.listed : Coordinates{}})) {
  if (widths.empty() && !in_lanes)
    workload_ = expected_workload(structure.size, rows_of_sigma(structure), options);
  if (options.method == Method::find)
    dissected_ = dissect(graph_, options.separators, in_lanes ? 1 : leaf_size_for(options), widths);
}

ClusterTree Dissection::tree_for(int ranks) const {
  const ChainProblem problem{graph_, graph_.size(), widths_, workload_};
  if (options_.method == Method::rgf) return chain_tree(problem, 1);
  if (options_.separators == Separators::wide) return dissected_;
  ClusterTree regrouped = regroup(graph_, dissected_, ranks);
  if (!may_be_a_chain(options_) || !is_narrow(graph_, dissected_)) return regrouped;
  // From both ends it costs about the same, and two threads can take one each. A small one has no use for
  // them.
  const double cost = cost_of(problem, regrouped);
  const int ends = workload_.in_lanes ? 1 : threads_worth(cost, 2);
  ClusterTree chain = chain_tree(problem, std::max(ends, ranks));
  // A chain's stretches are cut to keep all ranks equally busy, and a regrouped tree's long branches do not.
  const double allowance = ranks > 2 ? 1.3 : 1;
  return cost_of(problem, chain) < allowance * cost ? std::move(chain) : std::move(regrouped);
}

Ordering Dissection::order(int ranks) const {
  const Structure& structure = structure_;
  const bool listed = structure.entries == Entries::listed;
  Ordering ordering;
  ordering.workload = workload_;
  ordering.tree = tree_for(ranks);
  std::vector<int> place(structure.size);
  for (int k = 0; k < structure.size; ++k) place[ordering.tree.order[k]] = k;
  const Pairs& pairs = ordering.pairs = pairs_of(graph_, ordering.tree.order, place);
  for (int pair = 0; pair < pairs.size() && !widths_.empty(); ++pair) {
    ordering.pair_weight.push_back(widths_[ordering.tree.order[pairs.low[pair]]] *
                                   widths_[ordering.tree.order[pairs.high[pair]]]);
  }

  if (!listed) list_wanted(graph_, structure, ordering);
  const Coordinates wanted =
      listed ? structure.listed : Coordinates{ordering.wanted_rows, ordering.wanted_cols};
  ordering.a_slots = slots_of(structure.a, structure.base, pairs, place);
  ordering.sigma_slots = slots_of(structure.sigma, structure.base, pairs, place);
  ordering.wanted_slots = slots_of(wanted, structure.base, pairs, place);

  std::vector<std::uint8_t>& flags = ordering.flags;
  flags.resize(pairs.size());
  for (const int slot : ordering.sigma_slots) flags[slot / 2] |= Ordering::in_sigma;
  for (const int slot : ordering.wanted_slots) flags[slot / 2] |= Ordering::computed;
  // With the whole diagonal every front is inverted anyway, so the other pairs cost only a copy.
  ordering.complete = std::all_of(pairs.first.begin(), pairs.first.end() - 1,
                                  [&](int diagonal) { return (flags[diagonal] & Ordering::computed) != 0; });
  if (ordering.complete) {
    for (std::uint8_t& flag : flags) flag |= Ordering::computed;
  }
  return ordering;
}

}  // namespace findgf::analysis
