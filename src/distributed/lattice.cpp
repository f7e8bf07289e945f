#include "distributed/lattice.hpp"

#include <numeric>

#include "analysis/subgraph.hpp"

namespace findgf::distributed {
namespace {

using analysis::lattice_sample;

/// Which of the vertices and ghosts are in the sample; none if a ball of that size is a long thread, or so
/// few steps wide that it tells nothing.
std::vector<bool> ball_around(const SharedGraph& graph, const std::vector<bool>& active, Index centre) {
  constexpr int narrowest = 8;
  constexpr int widest = 128;
  for (int reach = widest / 4; reach <= widest; reach *= 2) {
    const std::vector<int> distances = graph.distances_from(centre, active, reach);
    std::vector<std::int64_t> within(reach + 1);
    for (int v = 0; v < graph.size(); ++v) {
      if (distances[v] <= reach) ++within[distances[v]];
    }
    graph.comm().reduce(std::span(within), MPI_SUM);
    std::partial_sum(within.begin(), within.end(), within.begin());
    const auto enough = std::ranges::upper_bound(within, lattice_sample);
    if (enough == within.end()) continue;
    if (*enough > std::int64_t{2} * lattice_sample || enough - within.begin() < narrowest) break;
    std::vector<bool> inside;
    for (const int distance : distances) inside.push_back(distance <= enough - within.begin());
    return inside;
  }
  return {};
}

}  // namespace

bool is_lattice(const SharedGraph& graph, const std::vector<bool>& is_dense) {
  const Communicator& comm = graph.comm();
  std::vector<bool> active = is_dense;
  active.flip();
  const auto total = comm.reduced<std::int64_t>(std::ranges::count(active, true), MPI_SUM);
  if (total < analysis::least_lattice) return false;
  // On a mesh the least node is a corner, whose ball has the mesh's own sides.
  const Index corner = graph.least_node(active, [](int) { return true; });
  const std::vector<bool> inside = ball_around(graph, active, corner);
  std::vector<Index> nodes;
  std::array<std::vector<Index>, 2> ends;
  for (int v = 0; v < graph.size() && !inside.empty(); ++v) {
    if (!inside[v]) continue;
    nodes.push_back(graph.node(v));
    for (const int w : graph.neighbours(v)) {
      if (!inside[w] || graph.node(w) > graph.node(v)) continue;
      ends[0].push_back(graph.node(v));
      ends[1].push_back(graph.node(w));
    }
  }
  nodes = comm.gather<Index>(nodes);
  const NodeFinder vertex_of(nodes);
  for (std::vector<Index>& end : ends) {
    end = comm.gather<Index>(end);
    std::ranges::transform(end, end.begin(), std::cref(vertex_of));
  }
  if (nodes.empty()) return comm.any(false);
  analysis::Subgraph sample{
      analysis::graph_of(static_cast<int>(nodes.size()), 0, std::array{Coordinates{ends[0], ends[1]}})};
  sample.weight.assign(nodes.size(), 1);
  sample.total_weight = std::ssize(nodes);
  return comm.any(analysis::is_sample_of_lattice(sample));
}

}  // namespace findgf::distributed
