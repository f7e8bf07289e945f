#pragma once

#include "analysis/subgraph.hpp"
#include "distributed/shared_graph.hpp"

namespace findgf::distributed {

struct MetisUse {
  std::int64_t band_entries = 0;  ///< the most that it is shown; 0: it is not asked
  bool is_lattice = false;
};

/// The sides of this rank's vertices, as analysis::find_separator() would choose them but for METIS, which
/// sees only a coarse graph, and then a band of at most `band_entries` around its cut of that. Collective.
std::optional<analysis::Sides> find_separator(const SharedGraph& graph, const std::vector<bool>& is_dense,
                                              MetisUse metis);

}  // namespace findgf::distributed
