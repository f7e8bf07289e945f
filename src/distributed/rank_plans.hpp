#pragma once

#include "analysis/rank_plan.hpp"
#include "distributed/skeleton.hpp"

namespace findgf::distributed {

/// Sends domains, pairs and nodes to the ranks whose steps have them, and tells `pattern` each pair's number.
/// Collective.
analysis::RankPlan make_rank_plan(const Communicator& comm, Pattern& pattern, SkeletonShare share);

}  // namespace findgf::distributed
