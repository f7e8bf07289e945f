#pragma once

#include <string>

#include "analysis/rank_plan.hpp"

namespace findgf::engine {

/// A plan as a message between ranks of one job. It is not a format for files.
std::string pack_plan(const analysis::RankPlan& plan);
analysis::RankPlan unpack_plan(const std::string& packed);

}  // namespace findgf::engine
