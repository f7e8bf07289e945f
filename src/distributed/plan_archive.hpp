#pragma once

// Plans as bytes, for other ranks.

#include <string>

#include "analysis/rank_plan.hpp"
#include "distributed/skeleton.hpp"

namespace findgf::distributed {

std::string pack_plan(const analysis::RankPlan& plan);
analysis::RankPlan unpack_plan(const std::string& packed);

std::string pack_top(const TopPlan& top);
TopPlan unpack_top(const std::string& packed);

std::string pack_domains(const std::vector<DomainPlan>& domains);
std::vector<DomainPlan> unpack_domains(const std::string& packed);

}  // namespace findgf::distributed
