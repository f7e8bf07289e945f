#include "distributed/shared_graph.hpp"

namespace findgf::distributed {

SharedGraph::SharedGraph(const Communicator& comm, const Rows& rows) : comm_(comm), own_(rows.nodes) {
  std::vector<Index> first = comm.all_gather(own_.empty() ? unreached : own_.front());
  for (std::size_t rank = first.size() - 1; rank-- > 0;) first[rank] = std::min(first[rank], first[rank + 1]);
  first[0] = 0;

  const NodeFinder own_vertex(own_);
  std::vector<Index> others;
  RecentNodes recent;
  for (const Rows::Entry entry : rows.entries) {
    if ((entry.node() < own_.front() || entry.node() > own_.back()) && recent.is_new(entry.node()))
      others.push_back(entry.node());
  }
  std::ranges::sort(others);
  others.erase(std::unique(others.begin(), others.end()), others.end());
  const std::vector<int> there = inquire<Index>(
      comm,
      [&](auto ask) {
        for (const Index node : others) ask(rank_holding(first, node), node);
      },
      own_vertex);
  for (std::size_t k = 0; k < others.size(); ++k) {
    if (there[k] < 0) continue;
    ghosts_.push_back(others[k]);
    ghost_rank_.push_back(rank_holding(first, others[k]));
    ghost_vertex_.push_back(there[k]);
  }

  const NodeFinder ghost(ghosts_);
  graph_.adjacent.reserve(rows.entries.size());
  for (int v = 0; v < rows.size(); ++v) {
    for (const Rows::Entry entry : rows.row(v)) {
      if (const int w = own_vertex(entry.node()); w >= 0) {
        if (w != v) graph_.adjacent.push_back(w);
      } else if (const int g = ghost(entry.node()); g >= 0) {
        graph_.adjacent.push_back(rows.size() + g);
      }
    }
    graph_.offsets.push_back(static_cast<int>(graph_.adjacent.size()));
  }
}

// A rank goes as far as its own vertices reach, and then tells the ghosts' ranks. So there is a round for
// each change of rank along a path, not for each step.
void SharedGraph::relax(std::vector<int>& values, const std::vector<int>& seeds, int step,
                        const std::vector<bool>& active, int reach) const {
  using Told = std::array<int, 2>;
  constexpr int never_lowered = -1;
  const int own = size();
  for (int v = 0; v < own; ++v) values[v] = active[v] ? values[v] : never_lowered;
  // Values are taken in rising order, so a round lowers each at most once.
  std::vector<int> queue(own);
  std::vector<int> changed;
  std::vector<Told> starts;
  for (const int v : seeds) starts.push_back({values[v], v});
  do {
    std::ranges::sort(starts);
    changed.clear();
    for (std::size_t head = 0, tail = 0, next = 0; head < tail || next < starts.size();) {
      const bool takes_start =
          head == tail || (next < starts.size() && starts[next][0] <= values[queue[head]]);
      const int v = takes_start ? starts[next][1] : queue[head++];
      if ((takes_start && starts[next++][0] > values[v]) || values[v] >= reach) continue;
      const int lowered = values[v] + step;
      for (const int w : neighbours(v)) {
        if (values[w] <= lowered) continue;
        values[w] = lowered;
        if (w >= own) {
          changed.push_back(w);
          continue;
        }
        __builtin_prefetch(neighbours(w).data());  // a front jumps about in memory
        queue[tail++] = w;
      }
    }
    starts.clear();
    for (const auto& [value, v] : deliver<Told>(comm_, [&](auto send) {
           for (const int w : changed) send(ghost_rank_[w - own], Told{values[w], ghost_vertex_[w - own]});
         })) {
      if (value < values[v]) starts.push_back({values[v] = value, v});
    }
  } while (comm_.any(!starts.empty()));
  for (int v = 0; v < own; ++v) values[v] = active[v] ? values[v] : unreached;
  values = with_ghosts(std::move(values));
}

std::vector<int> SharedGraph::with_ghosts(std::vector<int> values) const {
  const std::vector<int> theirs = inquire<int>(
      comm_,
      [&](auto ask) {
        for (std::size_t g = 0; g < ghosts_.size(); ++g) ask(ghost_rank_[g], ghost_vertex_[g]);
      },
      [&](int v) { return values[v]; });
  values.resize(size());
  values.insert(values.end(), theirs.begin(), theirs.end());
  return values;
}

std::vector<int> SharedGraph::distances_from(Index source, const std::vector<bool>& active, int reach) const {
  std::vector<int> seeds;
  if (const auto found = std::ranges::lower_bound(own_, source); found != own_.end() && *found == source)
    seeds.push_back(static_cast<int>(found - own_.begin()));
  return distances_from(seeds, active, reach);
}

std::vector<int> SharedGraph::distances_from(const std::vector<int>& seeds, const std::vector<bool>& active,
                                             int reach) const {
  std::vector<int> distances(own_.size() + ghosts_.size(), unreached);
  for (const int v : seeds) distances[v] = 0;
  relax(distances, seeds, 1, active, reach);
  return distances;
}

std::vector<int> SharedGraph::components(const std::vector<bool>& active) const {
  std::vector<int> least(own_.size() + ghosts_.size(), unreached);
  std::vector<int> seeds;
  for (int v = 0; v < size(); ++v) {
    if (active[v]) least[seeds.emplace_back(v)] = own_[v];
  }
  relax(least, seeds, 0, active);
  return least;
}

}  // namespace findgf::distributed
