#pragma once

#include "analysis/cost.hpp"

namespace findgf::analysis {

/// `rate` is a core's multiply-adds a second in a large product.
Prediction forecast(const Ordering& ordering, const Plan& plan, Workload workload, double rate,
                    const StepCosts& costs = {}, int threads = 1);

}  // namespace findgf::analysis
