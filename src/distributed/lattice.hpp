#pragma once

#include "distributed/shared_graph.hpp"

namespace findgf::distributed {

/// As analysis::is_lattice(), for the whole graph without its dense blocks. Collective.
bool is_lattice(const SharedGraph& graph, const std::vector<bool>& is_dense);

}  // namespace findgf::distributed
