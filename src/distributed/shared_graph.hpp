#pragma once

#include "analysis/graph.hpp"
#include "distributed/pattern.hpp"

namespace findgf::distributed {

/// The subgraph on the rows that a communicator's ranks hold, each rank's after those of the rank before. A
/// rank numbers its own vertices first and then its ghosts: other ranks' vertices that its own touch.
class SharedGraph {
 public:
  static constexpr int unreached = std::numeric_limits<int>::max();

  SharedGraph(const Communicator& comm, const Rows& rows);

  [[nodiscard]] const Communicator& comm() const { return comm_; }
  [[nodiscard]] int size() const { return graph_.size(); }
  [[nodiscard]] std::span<const int> neighbours(int v) const { return graph_.neighbours(v); }
  /// All of it, on a communicator of one rank.
  [[nodiscard]] const analysis::Graph& own_graph() const { return graph_; }
  [[nodiscard]] Index node(int v) const { return v < size() ? own_[v] : ghosts_[v - size()]; }

  /// Appends the ghosts' values to those of the rank's own vertices. Collective.
  [[nodiscard]] std::vector<int> with_ghosts(std::vector<int> values) const;

  // These are collective. They see only the vertices that are `active`, and give the ghosts' values too.

  /// The least node for which holds(vertex); `unreached` if there is none.
  template <class Holds>
  [[nodiscard]] Index least_node(const std::vector<bool>& active, Holds holds) const {
    int v = 0;
    while (v < size() && !(active[v] && holds(v))) ++v;
    return comm_.reduced(v < size() ? node(v) : unreached, MPI_MIN);
  }
  /// Each vertex's distance from a node; `unreached` if there is no way, or none within `reach`.
  [[nodiscard]] std::vector<int> distances_from(Index source, const std::vector<bool>& active,
                                                int reach = unreached) const;
  /// The same from the nearest of the ranks' `seeds`, which are their own vertices.
  [[nodiscard]] std::vector<int> distances_from(const std::vector<int>& seeds,
                                                const std::vector<bool>& active, int reach = unreached) const;
  /// The least node in each vertex's connected component.
  [[nodiscard]] std::vector<int> components(const std::vector<bool>& active) const;

 private:
  /// Lowers each value to `step` more than its neighbours', from those of the seeds on, up to `reach`.
  void relax(std::vector<int>& values, const std::vector<int>& seeds, int step,
             const std::vector<bool>& active, int reach = unreached) const;

  const Communicator& comm_;
  std::span<const Index> own_;
  std::vector<Index> ghosts_;
  std::vector<int> ghost_rank_;
  std::vector<int> ghost_vertex_;  // its number on that rank
  analysis::Graph graph_;
};

}  // namespace findgf::distributed
