#pragma once

#include "analysis/cost.hpp"
#include "analysis/rank_plan.hpp"

namespace findgf::analysis {

/// Each rank's memory, from a dry run of the passes.
std::vector<Footprint> footprints(const Plan& plan, bool symmetric);

/// The bytes that a solve adds to what a rank holds after the analysis.
double solve_bytes(const Footprint& footprint, double pairs, bool lesser);

/// `rate` is a core's multiply-adds a second in a large product.
Prediction forecast(const Ordering& ordering, const Plan& plan, Workload workload, double rate);

}  // namespace findgf::analysis
