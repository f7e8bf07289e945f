#include "distributed/coarse_cut.hpp"

#include "analysis/subgraph.hpp"

namespace findgf::distributed {
namespace {

constexpr int no_aggregate = -1;

/// Each aggregate's vertices, as its neighbours.
analysis::Graph aggregate(const SharedGraph& graph, const std::vector<bool>& active, std::size_t size,
                          std::vector<int>& aggregate_of) {
  analysis::Graph members;
  std::vector<int>& queue = members.adjacent;
  for (int seed = 0; seed < graph.size(); ++seed) {
    if (!active[seed] || aggregate_of[seed] != no_aggregate) continue;
    const std::size_t first = queue.size();
    aggregate_of[queue.emplace_back(seed)] = members.size();
    for (std::size_t head = first; head < queue.size() && queue.size() - first < size; ++head) {
      for (const int w : graph.neighbours(queue[head])) {
        if (w < graph.size() && active[w] && aggregate_of[w] == no_aggregate)
          aggregate_of[queue.emplace_back(w)] = members.size();
      }
    }
    members.offsets.push_back(static_cast<int>(queue.size()));
  }
  return members;
}

}  // namespace

std::optional<std::vector<int>> coarse_cut(const SharedGraph& graph, const std::vector<bool>& active,
                                           int aggregate_size, std::int64_t most_entries) {
  const Communicator& comm = graph.comm();
  std::vector<int> aggregate_of(graph.size(), no_aggregate);
  const analysis::Graph members = aggregate(graph, active, aggregate_size, aggregate_of);
  const auto first = static_cast<int>(comm.sum_before(members.size()));
  for (int& number : aggregate_of) number += number == no_aggregate ? 0 : first;
  aggregate_of = graph.with_ghosts(std::move(aggregate_of));

  analysis::Subgraph coarse;
  std::vector<int> degrees;
  std::vector<int> edge_weights;
  std::vector<int> touched;
  for (int a = 0; a < members.size(); ++a) {
    touched.clear();
    for (const int v : members.neighbours(a)) {
      for (const int w : graph.neighbours(v)) {
        if (aggregate_of[w] != no_aggregate && aggregate_of[w] != first + a)
          touched.push_back(aggregate_of[w]);
      }
    }
    std::ranges::sort(touched);
    degrees.push_back(0);
    for (std::size_t k = 0; k < touched.size(); ++k) {
      if (k == 0 || touched[k] != touched[k - 1]) {
        coarse.graph.adjacent.push_back(touched[k]);
        edge_weights.push_back(0);
        ++degrees.back();
      }
      ++edge_weights.back();
    }
    coarse.weight.push_back(members.degree(a));
  }
  const std::int64_t entries = comm.reduced<std::int64_t>(std::ssize(edge_weights), MPI_SUM);
  if (entries == 0 || entries > most_entries) return std::nullopt;

  std::vector<std::size_t> counts;
  coarse.weight = comm.gather<int>(coarse.weight, &counts);
  coarse.graph.adjacent = comm.gather<int>(coarse.graph.adjacent);
  edge_weights = comm.gather<int>(edge_weights);
  for (const int degree : comm.gather<int>(degrees))
    coarse.graph.offsets.push_back(coarse.graph.offsets.back() + degree);
  const analysis::Sides sides =
      comm.scatter(comm.is_root() ? analysis::metis_cut(coarse, edge_weights) : analysis::Sides(), counts);
  std::vector<int> result(graph.size());
  for (int v = 0; v < graph.size(); ++v)
    result[v] = active[v] && sides[aggregate_of[v] - first] == analysis::right ? 1 : 0;
  return graph.with_ghosts(std::move(result));
}

}  // namespace findgf::distributed
