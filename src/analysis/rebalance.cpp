// Whole ranks cannot follow a subtree's share of the work exactly: three ranks on two equal halves leave one
// with half of it. So a busy rank hands small subtrees to an idle one, which eliminates them before its own
// and finishes them after.

#include <algorithm>
#include <numeric>

#include "analysis/plan_builder.hpp"

namespace findgf::analysis {
namespace {

constexpr double tolerated_excess = 0.005;
constexpr int loans_per_rank = 6;
// Moving a subtree costs messages, so it has to be worth so many seconds for each entry sent.
constexpr double least_work_per_entry = 10e-9;

class Rebalancing {
 public:
  Rebalancing(std::vector<Step>& steps, const ClusterTree& tree, const std::vector<RankRange>& ranges,
              const StepSeconds& seconds)
      : steps_(steps),
        load_(ranges.back().count),
        borrowed_(load_.size()),
        ranges_(ranges),
        subtrees_of_(load_.size()),
        clusters_(tree.clusters.size()) {
    for (const Step& step : steps) {
      // A rank of the range that is not in the process grid has nothing else to do meanwhile.
      const double work = seconds(step);
      for (int k = 0; k < ranges[step.cluster].count; ++k) load_[ranges[step.cluster].first + k] += work;
      clusters_[step.cluster].work += work;
      if (step.role == Role::upward) clusters_[step.cluster].kept = step.kept;
    }
    for (int c = 0; c <= tree.root(); ++c) {
      Subtree& subtree = clusters_[c];
      subtree.first = c;
      for (const int child : tree.clusters[c].children) {
        subtree.work += clusters_[child].work;
        subtree.first = std::min(subtree.first, clusters_[child].first);
      }
      subtree.is_local = ranges[c].count == 1;
      for (const int child : tree.clusters[c].children) {
        if (clusters_[child].is_local && !subtree.is_local)
          subtrees_of_[ranges[child].first].push_back(child);
      }
    }
    for (std::vector<int>& subtrees : subtrees_of_) {
      std::sort(subtrees.begin(), subtrees.end());
      double before = 0;
      for (const int c : subtrees) before = (clusters_[c].work_before = before) + clusters_[c].work;
    }
    for (int c = tree.root(); c >= 0; --c) {
      double before = clusters_[c].work_before;
      for (const int child : tree.clusters[c].children) {
        clusters_[child].parent = c;
        if (clusters_[c].is_local) before = (clusters_[child].work_before = before) + clusters_[child].work;
      }
    }
  }

  void rebalance() {
    const double mean = std::accumulate(load_.begin(), load_.end(), 0.0) / static_cast<double>(load_.size());
    std::vector<bool> exhausted(load_.size());
    for (std::size_t round = 0; round < loans_per_rank * load_.size(); ++round) {
      int busy = -1;
      for (int rank = 0; rank < static_cast<int>(load_.size()); ++rank) {
        if (!exhausted[rank] && (busy < 0 || load_[rank] > load_[busy])) busy = rank;
      }
      if (busy < 0 || load_[busy] < (1 + tolerated_excess) * mean) return;
      const int idle = static_cast<int>(std::min_element(load_.begin(), load_.end()) - load_.begin());
      const int loan = choose(busy, idle, std::min(load_[busy] - mean, mean - load_[idle]));
      if (loan < 0) {
        exhausted[busy] = true;
        continue;
      }
      load_[busy] -= clusters_[loan].work;
      load_[idle] += clusters_[loan].work;
      borrowed_[idle] += clusters_[loan].work;
      for (int c = clusters_[loan].first; c <= loan; ++c) clusters_[c].idle = idle;
      for (int c = loan; c >= 0; c = clusters_[c].parent) clusters_[c].has_lent = true;
    }
  }

  std::vector<int> reassign() {
    // A rank does what needs nobody else first, and joins small process grids before large ones.
    constexpr int borrowed_upward = 0;
    const int downward = static_cast<int>(load_.size()) + 1;
    const int borrowed_rest = downward + 1;
    std::vector<int> phase;
    for (Step& step : steps_) {
      const Subtree& subtree = clusters_[step.cluster];
      const bool upward = step.role == Role::upward;
      if (subtree.idle >= 0) {
        step.process_grid = ProcessGrid{subtree.idle};
        phase.push_back(upward ? borrowed_upward : borrowed_rest);
      } else {
        phase.push_back(upward ? ranges_[step.cluster].count : downward);
      }
    }
    std::vector<int> order(steps_.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return phase[a] < phase[b]; });
    return order;
  }

 private:
  struct Subtree {
    int first = 0;  // its clusters are [first, itself]
    int parent = -1;
    double kept = -1;  // stays negative if it was merged into its parent
    double work = 0;
    double work_before = 0;  // on its rank
    int idle = -1;
    bool has_lent = false;
    bool is_local = false;
  };

  /// The subtree nearest to `amount` whose block the busy rank does not need before the idle one has it.
  [[nodiscard]] int choose(int busy, int idle, double amount) const {
    int best = -1;
    double best_miss = amount;
    for (const int root : subtrees_of_[busy]) {
      for (int c = clusters_[root].first; c <= root; ++c) {
        const Subtree& subtree = clusters_[c];
        const double miss = std::abs(subtree.work - amount);
        const bool is_in_time = c == root || subtree.work_before >= subtree.work + borrowed_[idle];
        if (miss >= best_miss || subtree.kept < 0 || subtree.idle >= 0 || subtree.has_lent || !is_in_time ||
            subtree.work < least_work_per_entry * subtree.kept * subtree.kept) {
          continue;
        }
        best = c;
        best_miss = miss;
      }
    }
    return best;
  }

  std::vector<Step>& steps_;
  std::vector<double> load_;
  std::vector<double> borrowed_;
  const std::vector<RankRange>& ranges_;
  std::vector<std::vector<int>> subtrees_of_;  // that each rank has to itself
  std::vector<Subtree> clusters_;
};

}  // namespace

std::vector<int> even_out(std::vector<Step>& steps, const ClusterTree& tree,
                          const std::vector<RankRange>& ranges, const StepSeconds& seconds) {
  Rebalancing rebalancing(steps, tree, ranges, seconds);
  rebalancing.rebalance();
  return rebalancing.reassign();
}

}  // namespace findgf::analysis
