#pragma once

#include "analysis/plan.hpp"

namespace findgf::engine {

/// What a solve of these values would be, with the `plan` of this `ordering`. It marks the pairs where A is
/// real. Without values it is the solve that the plan expects.
analysis::Workload foresee(analysis::Ordering& ordering, const analysis::Plan& plan,
                           const KnownValues& values, const Options& options);

}  // namespace findgf::engine
