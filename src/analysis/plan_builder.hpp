#pragma once

#include <vector>

#include "analysis/cost.hpp"
#include "analysis/plan.hpp"

namespace findgf::analysis {

/// Turns sets of nodes and pairs into steps with their index maps. Nodes are in the tree's order.
class PlanBuilder {
 public:
  PlanBuilder(const Ordering& ordering, const Options& options, int ranks);

  void share_ranks(const ClusterCosts& costs);
  [[nodiscard]] RankRange ranks_of(int cluster) const { return mapping_.ranges[cluster]; }
  [[nodiscard]] bool divides_ranks(int cluster) const { return mapping_.divides[cluster]; }

  /// Adds a step whose front is the union of what its inputs keep, its pairs' nodes and `kept`. An input
  /// of −1 is left out. `in_halves` orders the front by its two inputs, for the block methods.
  int add(Role role, int cluster, std::vector<int> inputs, std::span<const int> pairs, std::vector<int> kept,
          bool in_halves = false);

  /// Makes the latest step the one that computes these pairs, as far as they are to be computed.
  void output(std::span<const int> pairs);
  /// Has G worked out on `step`'s front, with G_BB from `parent`, or from nowhere in a last step.
  void invert(int step, int parent);

  /// Drops the steps that no output needs, and gives the rest process grids, links and their order.
  Plan finish() &&;

  [[nodiscard]] const Ordering& ordering() const { return ordering_; }
  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] Workload workload() const { return workload_; }

 private:
  void order_in_halves(Step& step, int left_input, std::span<const int> pairs, std::vector<int>& kept);
  void drop_unused();
  void mark_repeats();
  void link();

  const Ordering& ordering_;
  const Options& options_;
  Workload workload_;
  Plan plan_;
  Mapping mapping_;
  std::vector<std::vector<int>> kept_;  // of each step
  std::vector<int> front_;
  std::vector<int> position_;
  std::vector<int> stamp_;
};

void add_thin_steps(PlanBuilder& builder);
void add_wide_steps(PlanBuilder& builder);

using StepSeconds = std::function<double(const Step&)>;

/// Moves small subtrees from the busiest ranks to the idlest. Returns the steps' new order.
std::vector<int> even_out(std::vector<Step>& steps, const ClusterTree& tree,
                          const std::vector<RankRange>& ranges, const StepSeconds& seconds);

}  // namespace findgf::analysis
