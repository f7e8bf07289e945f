// From the root down, a cluster's ranks are divided between its children for as long as those are of a size,
// and the complement pass follows. Under that, a range of ranks has a forest. It takes the heaviest roots
// together, one after another, until the rest falls into two groups that suit two parts of the range.

#include "analysis/mapping.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace findgf::analysis {
namespace {

// With a lighter child the ranks cannot be in balance on the way up, in the complement pass and on the way
// down.
constexpr double least_share_of_the_work = 0.4;
constexpr double least_share_of_a_rank = 0.85;
// A subtree with up to so many ranks is expected to stay on one.
constexpr double about_one_rank = 1.2;
constexpr int estimates = 4;
constexpr int most_roots_taken = 24;

using Forest = std::vector<int>;

class Mapper {
 public:
  Mapper(const ClusterTree& tree, const ClusterCosts& costs)
      : clusters_(tree.clusters), costs_(costs), serial_(clusters_.size()) {
    for (int c = 0; c <= tree.root(); ++c) {
      serial_[c].own = serial_[c].total = costs.seconds(c, Duty::inverted, 1);
      for (const int child : clusters_[c].children) serial_[c].total += serial_[child].total;
    }
    work_ = serial_;
    mapping_ = {std::vector<RankRange>(clusters_.size()), std::vector<bool>(clusters_.size())};
  }

  Mapping run(int ranks) && {
    // The work depends on the shares, and the shares on the work.
    for (int k = 0; k < estimates; ++k) {
      std::vector<Work> next = serial_;
      estimate(root(), ranks, /*has_complement=*/true, next);
      work_ = std::move(next);
    }
    map_with_complement(root(), {0, ranks});
    return std::move(mapping_);
  }

 private:
  /// Seconds, times the ranks that spend them.
  struct Work {
    double own = 0;
    double total = 0;  // of the subtree
  };
  struct Split {
    double seconds = std::numeric_limits<double>::infinity();
    Forest first;
    Forest second;
    int first_ranks = 0;
  };

  [[nodiscard]] int root() const { return static_cast<int>(clusters_.size()) - 1; }

  [[nodiscard]] double share_of(int child, int c) const {
    double sum = 0;
    for (const int sibling : clusters_[c].children) sum += work_[sibling].total;
    return work_[child].total / sum;
  }

  [[nodiscard]] bool divides(int c, double ranks) const {
    const std::vector<int>& children = clusters_[c].children;
    if (children.size() != 2) return false;
    const double lighter = std::min(serial_[children[0]].total, serial_[children[1]].total) /
                           (serial_[c].total - serial_[c].own);
    return lighter >= least_share_of_the_work && lighter * ranks >= (ranks > 2 ? least_share_of_a_rank : 0) &&
           ranks > 1.5 && costs_.may_descend(c);
  }

  void estimate(int c, double ranks, bool has_complement, std::vector<Work>& work) const {
    const auto spent = [&](Duty duty) { return ranks * costs_.seconds(c, duty, ranks); };
    if (ranks <= about_one_rank) ranks = 1;
    const bool descends = has_complement && divides(c, ranks);
    if (ranks > 1) {
      // A chain would be too deep for recursion. An only child comes right before its parent.
      int fork = c;
      while (clusters_[fork].children.size() == 1) --fork;
      for (const int child : clusters_[fork].children)
        estimate(child, ranks * share_of(child, fork), descends, work);
      for (int link = fork; link <= c; ++link) {
        work[link].own = work[link].total =
            ranks * costs_.seconds(link, descends ? Duty::upward : Duty::inverted, ranks);
        for (const int child : clusters_[link].children) work[link].total += work[child].total;
      }
    }
    if (has_complement && c != root())
      work[c].total += spent(Duty::complement) + (descends ? 0 : spent(Duty::last));
  }

  void map_with_complement(int c, RankRange range) {
    if (!divides(c, range.count)) return map_forest({c}, range);
    mapping_.ranges[c] = range;
    mapping_.divides[c] = true;
    const std::vector<int>& children = clusters_[c].children;
    const double share = range.count * share_of(children[0], c);
    const auto busiest = [&](int count) {
      return std::max(share / count, (range.count - share) / (range.count - count));
    };
    int count = std::clamp(static_cast<int>(share), 1, range.count - 1);
    if (count + 1 < range.count && busiest(count + 1) < busiest(count)) ++count;
    map_with_complement(children[0], {range.first, count});
    map_with_complement(children[1], {range.first + count, range.count - count});
  }

  void map_to_one(Forest forest, int rank) {
    while (!forest.empty()) {
      const int c = forest.back();
      forest.pop_back();
      mapping_.ranges[c] = {rank, 1};
      forest.insert(forest.end(), clusters_[c].children.begin(), clusters_[c].children.end());
    }
  }

  /// Replaces the heaviest root by its children, and returns it. A forest is sorted with the heaviest first.
  int take_root(Forest& forest) const {
    const int c = forest.front();
    forest.erase(forest.begin());
    for (const int child : clusters_[c].children) {
      const auto heavier = [&](int a, int b) { return work_[a].total > work_[b].total; };
      forest.insert(std::upper_bound(forest.begin(), forest.end(), child, heavier), child);
    }
    return c;
  }

  /// A group's time on its ranks. Its heaviest root may do better or worse there than was estimated.
  [[nodiscard]] double seconds_of(const Forest& group, double work, int ranks) const {
    if (group.empty()) return 0;
    if (ranks == 1) {
      work = 0;
      for (const int c : group) work += serial_[c].total;
      return work;
    }
    const int c = group.front();
    if (work_[c].total * ranks < work * (ranks - 1)) return work / ranks;
    return (work - work_[c].own) / ranks + costs_.seconds(c, Duty::inverted, ranks);
  }

  [[nodiscard]] Split best_split(const Forest& forest, int ranks) const {
    if (forest.empty()) return {0};
    Split best;
    double total = 0;
    for (const int c : forest) total += work_[c].total;
    const int fewest =
        std::clamp(static_cast<int>(ranks * work_[forest.front()].total / total), ranks / 2, ranks - 1);
    for (int count = fewest; count < std::min(ranks, fewest + 3) && forest.size() > 1; ++count) {
      Split split{0, {}, {}, count};
      const double wished = total * count / ranks;
      double taken = 0;
      for (const int c : forest) {
        const double weight = work_[c].total;
        const bool fits = split.first.empty() || taken + (c == forest.back() ? weight / 2 : weight) <= wished;
        (fits ? split.first : split.second).push_back(c);
        taken += fits ? weight : 0;
      }
      split.seconds = std::max(seconds_of(split.first, taken, count),
                               seconds_of(split.second, total - taken, ranks - count));
      if (split.seconds < best.seconds) best = std::move(split);
    }
    return best;
  }

  void map_forest(Forest forest, RankRange range) {
    while (range.count > 1 && !forest.empty()) {
      Split best;
      int roots = 0;
      Forest rest = forest;
      double together = 0;
      for (int taken = 0; taken <= most_roots_taken && together < best.seconds; ++taken) {
        Split split = best_split(rest, range.count);
        split.seconds += together;
        if (split.seconds < best.seconds) {
          best = std::move(split);
          roots = taken;
        }
        if (rest.empty()) break;
        together += costs_.seconds(take_root(rest), Duty::inverted, range.count);
      }
      if (std::isinf(best.seconds)) roots = most_roots_taken;  // no split was found: the tree is a chain
      for (int k = 0; k < roots; ++k) mapping_.ranges[take_root(forest)] = range;
      if (best.first_ranks == 0) continue;
      map_forest(std::move(best.second), {range.first + best.first_ranks, range.count - best.first_ranks});
      forest = std::move(best.first);
      range.count = best.first_ranks;
    }
    map_to_one(std::move(forest), range.first);
  }

  const std::vector<Cluster>& clusters_;
  const ClusterCosts& costs_;
  std::vector<Work> serial_;
  std::vector<Work> work_;
  Mapping mapping_;
};

}  // namespace

Mapping map_to_ranks(const ClusterTree& tree, int ranks, const ClusterCosts& costs) {
  if (ranks == 1)
    return {std::vector<RankRange>(tree.clusters.size()), std::vector<bool>(tree.clusters.size())};
  return Mapper(tree, costs).run(ranks);
}

}  // namespace findgf::analysis
