#pragma once

#include <functional>
#include <unordered_map>
#include <vector>

#include "analysis/plan.hpp"

namespace findgf::analysis {

/// What one rank keeps of the plan. Steps, pairs and nodes have local numbers.
///
/// Each pair is owned by one rank, where its values are summed, checked and scaled. Other ranks that
/// add it into a front or compute it have it as a ghost, numbered after their own.
struct RankPlan {
  struct Node {
    Index id;      ///< the caller's, from 0
    int diagonal;  ///< the number of its diagonal pair over all ranks, or −1 if that is owned here
  };
  struct PairNodes {
    int high;
    int low;
  };
  struct Diagonal {
    Index node;
    int pair;
    bool is_output;
  };

  std::vector<Step> steps;
  std::vector<Node> nodes;
  std::vector<PairNodes> owned_pairs;
  std::vector<int> ghosts;  ///< their numbers over all ranks
  std::vector<Diagonal> diagonals;
  std::vector<int> first_pair;  ///< of each rank, and the total

  int channels = 0;
  int leaves = 0;
  int shared_fronts = 0;
  int last_steps = 0;
  bool complete = false;

  [[nodiscard]] std::size_t pair_count() const { return owned_pairs.size() + ghosts.size(); }

  template <class Visit>
  void each_owned_diagonal(Visit visit) const {
    for (const Diagonal& diagonal : diagonals) {
      if (diagonal.pair < std::ssize(owned_pairs)) visit(diagonal.pair);
    }
  }
};

/// Checks that the steps fit together, unless NDEBUG is defined.
void assert_invariants(const RankPlan& plan, int rank);

/// Gives pairs their local numbers, and adds those that are new to a plan's ghosts.
class PairNumbering {
 public:
  PairNumbering(RankPlan& part, int rank)
      : ghosts_(part.ghosts), first_(part.first_pair[rank]), end_(part.first_pair[rank + 1]) {}

  int local(int number) {
    if (first_ <= number && number < end_) return number - first_;
    const auto [ghost, is_new] = known_.try_emplace(number, end_ - first_ + static_cast<int>(ghosts_.size()));
    if (is_new) ghosts_.push_back(number);
    return ghost->second;
  }

 private:
  std::vector<int>& ghosts_;
  int first_;
  int end_;
  std::unordered_map<int, int> known_;
};

/// Fills in `diagonals` from the steps. node_of(pair) is the node of a diagonal pair.
void list_diagonals(RankPlan& part, std::size_t pairs, const std::function<Index(int)>& node_of);
/// Fills in what all ranks know of the whole plan.
void count_steps(const Plan& plan, RankPlan& part);

/// Cuts a plan into ranks' parts, one at a time, and takes it apart on the way.
class PlanSlicer {
 public:
  PlanSlicer(const Ordering& ordering, Plan plan);

  RankPlan slice(int rank);

  /// Renumbers slots of the Ordering's pairs by their owners.
  void renumber(std::vector<int>& slots) const;

 private:
  Step take_step(int step, int rank);
  void localise_pairs(RankPlan& part, int rank);
  void list_nodes(RankPlan& part, int rank);

  const Ordering& ordering_;
  Plan plan_;
  RankPlan common_;
  std::vector<std::vector<int>> steps_of_;
  std::vector<int> number_;   // of each pair, by owner
  std::vector<int> pair_at_;  // the inverse
  std::vector<int> local_node_;
  std::vector<int> local_step_;
};

}  // namespace findgf::analysis
