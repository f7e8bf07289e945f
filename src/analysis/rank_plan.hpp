#pragma once

#include <array>
#include <vector>

#include "analysis/plan.hpp"

namespace findgf::analysis {

/// The bytes that a rank needs, beyond its plan and its values.
struct Footprint {
  double factors = 0;
  double noise = 0;  ///< what the pass for ℛ keeps
  double retarded_workspace = 0;
  double lesser_workspace = 0;
};

/// What one rank keeps of the plan. Steps, pairs and nodes have local numbers.
///
/// Each pair is at home on one rank, where its values are summed, checked and scaled. Other ranks that
/// add it into a front or compute it have it as a guest, numbered after their own.
struct RankPlan {
  struct Node {
    Index id;    ///< the caller's, from 0
    int shared;  ///< its number among the nodes that several ranks know, or −1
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
  std::vector<PairNodes> home_pairs;
  std::vector<int> guests;  ///< their numbers over all ranks
  std::vector<Diagonal> diagonals;
  std::vector<int> first_pair;  ///< of each rank, and the total

  int shared_nodes = 0;
  int channels = 0;
  int leaves = 0;
  int shared_fronts = 0;
  int last_steps = 0;
  bool complete = false;
  std::array<Footprint, 2> footprint;  ///< for a general and for a symmetric A

  [[nodiscard]] std::size_t pair_count() const { return home_pairs.size() + guests.size(); }

  template <class Visit>
  void each_home_diagonal(Visit visit) const {
    for (const Diagonal& diagonal : diagonals) {
      if (diagonal.pair < std::ssize(home_pairs)) visit(diagonal.pair);
    }
  }
};

/// Cuts a plan into ranks' parts, one at a time, and takes it apart on the way.
class PlanSlicer {
 public:
  PlanSlicer(const Ordering& ordering, Plan plan);

  RankPlan slice(int rank);

  /// Renumbers slots of the Ordering's pairs by their homes.
  void renumber(std::vector<int>& slots) const;

 private:
  Step take_step(int step, int rank);
  void localise_pairs(RankPlan& part, int rank);
  void list_nodes(RankPlan& part, int rank);

  const Ordering& ordering_;
  Plan plan_;
  RankPlan common_;
  std::vector<std::vector<int>> steps_of_;
  std::array<std::vector<Footprint>, 2> footprints_;
  std::vector<int> number_;   // of each pair, by home
  std::vector<int> pair_at_;  // the inverse
  std::vector<int> shared_number_;
  std::vector<int> local_node_;
  std::vector<int> local_step_;
};

}  // namespace findgf::analysis
