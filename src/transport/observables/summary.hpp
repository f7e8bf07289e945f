#pragma once

// What is said of one bias point's results, in the report and in a sweep's checkpoints.

#include "io/report.hpp"
#include "transport/model/problem.hpp"

namespace findgf::transport {

/// A sweep's, or else the results themselves.
inline std::span<const Results> points_of(const Results& results) {
  return results.bias_points.empty() ? std::span(&results, 1) : results.bias_points;
}
inline bool has_converged(const Results& point) {
  return !point.poisson || point.poisson->is_reached;
}

/// With what is known before any point is solved. Collective.
Results blank_results(const Communicator& all, const Problem& problem);

/// The single numbers and the warnings.
io::Json summary_of(const Results& results);
void take_summary(const io::Json& summary, Results& results);

}  // namespace findgf::transport
