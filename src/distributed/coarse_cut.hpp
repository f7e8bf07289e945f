#pragma once

#include <optional>

#include "distributed/shared_graph.hpp"

namespace findgf::distributed {

/// Where METIS would cut the whole graph, roughly. Each rank gathers its active vertices into aggregates of
/// `aggregate_size`, and the first one bisects the graph of those. The result is 0 or 1 for each vertex and
/// ghost. Nothing if that graph has over `most_entries`, as when a rank's vertices are not neighbours.
/// Collective.
std::optional<std::vector<int>> coarse_cut(const SharedGraph& graph, const std::vector<bool>& active,
                                           int aggregate_size, std::int64_t most_entries);

}  // namespace findgf::distributed
