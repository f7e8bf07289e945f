#include "distributed/shared_separator.hpp"

#include <numeric>

#include "analysis/separator_rules.hpp"
#include "distributed/coarse_cut.hpp"

namespace findgf::distributed {
namespace {

using analysis::left;
using analysis::right;
using analysis::separator;
using analysis::Side;
using analysis::Sides;
using analysis::SideWeights;

constexpr int unreached = SharedGraph::unreached;

/// The least value in [low, high] of which `holds` is true, or else `high`.
template <class Holds>
int least_that(int low, int high, Holds holds) {
  while (low < high) {
    const int middle = low + (high - low) / 2;
    holds(middle) ? high = middle : low = middle + 1;
  }
  return low;
}

/// Works on the active vertices. The others count as the separator's in the result, but not in its weights.
class Search {
 public:
  Search(const SharedGraph& graph, std::vector<bool> active, MetisUse metis)
      : graph_(graph),
        comm_(graph.comm()),
        active_(std::move(active)),
        band_entries_(metis.band_entries),
        is_lattice_(metis.is_lattice) {}

  std::optional<Sides> run(const std::vector<bool>* is_dense) {
    total_ = count([](int) { return true; });
    Index start = graph_.least_node(active_, [](int) { return true; });
    std::vector<int> levels = graph_.distances_from(start, active_);
    Sides others(graph_.size(), separator);
    if (count([&](int v) { return levels[v] != unreached; }) < total_) {
      const std::optional<Index> giant = split_components(others);
      if (!giant) return others;
      levels = graph_.distances_from(start = *giant, active_);
      for (int v = 0; v < graph_.size(); ++v) active_[v] = levels[v] != unreached;
      total_ = count([](int) { return true; });
    }
    std::optional<Sides> sides = is_dense != nullptr ? with_dense_block(*is_dense) : std::nullopt;
    if (!sides) sides = best_cut(start, std::move(levels));
    for (int v = 0; v < graph_.size() && sides; ++v) (*sides)[v] = active_[v] ? (*sides)[v] : others[v];
    return sides;
  }

  [[nodiscard]] SideWeights weights_of(const Sides& sides) const {
    SideWeights weights{};
    for (int v = 0; v < graph_.size(); ++v) weights[sides[v]] += active_[v] ? 1 : 0;
    comm_.reduce(std::span<std::int64_t>(weights), MPI_SUM);
    return weights;
  }

 private:
  template <class Amount>
  [[nodiscard]] std::int64_t count(Amount amount) const {
    std::int64_t sum = 0;
    for (int v = 0; v < graph_.size(); ++v) sum += active_[v] ? static_cast<std::int64_t>(amount(v)) : 0;
    return comm_.reduced(sum, MPI_SUM);
  }

  /// Distributes whole components to the two sides. If one has most of the weight, returns a node of it
  /// instead.
  std::optional<Index> split_components(Sides& sides) const {
    const std::vector<int> component = graph_.components(active_);
    const auto before = [&](int node) { return count([&](int v) { return component[v] < node; }); };
    const int middle = least_that(0, 1 << 30, [&](int node) { return 2 * before(node + 1) > total_; });
    const std::int64_t below = before(middle);
    const std::int64_t above = total_ - before(middle + 1);
    const int last_left = below > above ? middle - 1 : middle;
    for (int v = 0; v < graph_.size(); ++v) {
      if (active_[v]) sides[v] = component[v] <= last_left ? left : right;
    }
    return 8 * std::max(below, above) < total_ ? std::optional(middle) : std::nullopt;
  }

  [[nodiscard]] std::optional<Sides> with_dense_block(const std::vector<bool>& is_dense) const {
    const Index member = graph_.least_node(active_, [&](int v) { return is_dense[v]; });
    if (member == unreached) return std::nullopt;
    const std::vector<int> distances = graph_.distances_from(member, active_, /*reach=*/1);
    std::vector<bool> rest = active_;
    for (int v = 0; v < graph_.size(); ++v) rest[v] = active_[v] && !(is_dense[v] && distances[v] <= 1);
    const std::int64_t block = count([&](int v) { return !rest[v]; });
    if (!analysis::may_hang_on_block(total_, block)) return std::nullopt;
    Search inner(graph_, std::move(rest), {});
    std::optional<Sides> sides = inner.run(nullptr);
    if (!sides) return std::nullopt;
    SideWeights weights = weights_of(*sides);
    weights[separator] -= block;
    return analysis::is_thin_beside_block(weights, block) ? sides : std::nullopt;
  }

  [[nodiscard]] int depth_of(const std::vector<int>& levels) const {
    int deepest = 0;
    for (int v = 0; v < graph_.size(); ++v) deepest = std::max(deepest, active_[v] ? levels[v] : 0);
    return comm_.reduced(deepest, MPI_MAX) + 1;
  }

  /// A vertex of least degree in the last level: a corner, on a mesh.
  [[nodiscard]] Index far_end(const std::vector<int>& levels) const {
    const int last = depth_of(levels) - 1;
    std::int64_t best = std::numeric_limits<std::int64_t>::max();
    for (int v = 0; v < graph_.size(); ++v) {
      if (!active_[v] || levels[v] != last) continue;
      const std::int64_t degree =
          std::ranges::count_if(graph_.neighbours(v), [&](int w) { return levels[w] != unreached; });
      best = std::min(best, degree << 30U | graph_.node(v));
    }
    return static_cast<Index>(comm_.reduced(best, MPI_MIN) % (1 << 30));
  }

  /// Returns the level that improves on the best cut so far, or −1.
  int offer_levels(const std::vector<int>& levels, analysis::BestCut& best) const {
    constexpr int most_levels = 8192;  // of a very long graph, only some are tried
    const int depth = depth_of(levels);
    const int stride = depth / most_levels + 1;
    // The weight of each level that is tried, and that of the levels up to the next.
    std::vector<std::int64_t> weights(2 * ((depth - 1) / stride + 1));
    for (int v = 0; v < graph_.size(); ++v) {
      if (active_[v]) ++weights[2 * (levels[v] / stride) + (levels[v] % stride == 0 ? 0 : 1)];
    }
    comm_.reduce(std::span(weights), MPI_SUM);
    int chosen = -1;
    std::int64_t before = 0;
    for (std::size_t k = 0; k < weights.size(); before += weights[k] + weights[k + 1], k += 2) {
      if (best.improves({before, total_ - before - weights[k], weights[k]}))
        chosen = static_cast<int>(k / 2) * stride;
    }
    // Scores may round differently on different processors.
    comm_.broadcast_bytes(std::as_writable_bytes(std::span(&best, 1)), 0);
    return comm_.reduced(comm_.is_root() ? chosen : -1, MPI_MAX);
  }

  /// `levels` are those from `start`.
  [[nodiscard]] std::optional<Sides> best_cut(Index start, std::vector<int> levels) const {
    analysis::BestCut best(total_);
    std::vector<int> best_levels;
    int cut = -1;
    for (int search = 0; search < 3; ++search) {
      if (search > 0) {
        const Index end = far_end(levels);
        if (end == start) break;
        levels = graph_.distances_from(end, active_);
      }
      if (const int level = offer_levels(levels, best); level >= 0) {
        cut = level;
        best_levels = levels;
      }
    }
    if (cut < 0) return std::nullopt;
    const std::int64_t edges = count([&](int v) { return graph_.neighbours(v).size(); });
    // The few cuts of the top decide most of the work, so METIS is asked unless it can gain next to nothing.
    if (band_entries_ > 0 && (!is_lattice_ || comm_.any(best.leaves_room(edges, /*is_lattice=*/true)))) {
      const std::optional<std::vector<int>> around =
          edges > band_entries_ ? levels_around_coarse_cut(edges) : std::nullopt;
      std::optional<Sides> refined = around ? by_metis(*around, 0) : by_metis(best_levels, cut);
      if (refined && comm_.any(best.improves(weights_of(*refined)))) return refined;
    }
    Sides sides(graph_.size(), left);
    for (int v = 0; v < graph_.size(); ++v) {
      const auto is_beyond = [&](int w) { return best_levels[w] > cut && best_levels[w] != unreached; };
      if (best_levels[v] > cut) sides[v] = right;
      if (best_levels[v] == cut && std::ranges::any_of(graph_.neighbours(v), is_beyond)) sides[v] = separator;
    }
    return sides;
  }

  /// Each vertex's distance from a coarse cut, which is negative on one side.
  [[nodiscard]] std::optional<std::vector<int>> levels_around_coarse_cut(std::int64_t edges) const {
    constexpr std::int64_t coarser_than_a_band = 4;
    const auto aggregate_size = static_cast<int>(coarser_than_a_band * edges / band_entries_);
    const std::optional<std::vector<int>> side =
        coarse_cut(graph_, active_, aggregate_size, 2 * band_entries_);
    if (!side) return std::nullopt;
    std::vector<int> seeds;
    for (int v = 0; v < graph_.size(); ++v) {
      if (active_[v] && (*side)[v] == 0 &&
          std::ranges::any_of(graph_.neighbours(v), [&](int w) { return (*side)[w] == 1; }))
        seeds.push_back(v);
    }
    if (!comm_.any(!seeds.empty())) return std::nullopt;
    std::vector<int> levels = graph_.distances_from(seeds, active_);
    for (std::size_t v = 0; v < levels.size(); ++v)
      levels[v] *= (*side)[v] == 0 && levels[v] != unreached ? -1 : 1;
    return levels;
  }

  /// The first rank cuts the levels around `cut`, with all that lies before them as one vertex and all after
  /// as another.
  [[nodiscard]] std::optional<Sides> by_metis(const std::vector<int>& levels, int cut) const {
    const int reach =
        least_that(0, static_cast<int>(total_),
                   [&](int distance) {
                     return count([&](int v) {
                              return std::abs(levels[v] - cut) <= distance ? graph_.neighbours(v).size() : 0;
                            }) > band_entries_;
                   }) -
        1;
    if (reach < 1) return std::nullopt;
    constexpr std::array<Index, 2> outside{-1, 1 << 30};
    const auto name = [&](int v) {
      return std::abs(levels[v] - cut) <= reach ? graph_.node(v) : outside[levels[v] > cut ? 1 : 0];
    };
    std::vector<Index> names;
    std::vector<Index> ends;
    for (int v = 0; v < graph_.size(); ++v) {
      if (!active_[v] || name(v) != graph_.node(v)) continue;
      names.push_back(name(v));
      for (const int w : graph_.neighbours(v)) {
        if (levels[w] != unreached && (name(w) < name(v) || name(w) == outside[1]))
          ends.insert(ends.end(), {name(v), name(w)});
      }
    }
    const std::array<std::int64_t, 2> weights{count([&](int v) { return name(v) == outside[0]; }),
                                              count([&](int v) { return name(v) == outside[1]; })};
    std::vector<std::size_t> counts;
    names = comm_.gather<Index>(names, &counts);
    ends = comm_.gather<Index>(ends);
    if (weights[0] > 0) names.insert(names.begin(), outside[0]);
    if (weights[1] > 0) names.push_back(outside[1]);
    const NodeFinder vertex_of(names);
    Sides band_sides;
    if (comm_.is_root()) {
      std::array<std::vector<Index>, 2> edges;
      for (std::size_t k = 0; k < ends.size(); ++k) edges[k % 2].push_back(vertex_of(ends[k]));
      analysis::Subgraph band{
          analysis::graph_of(static_cast<int>(names.size()), 0, std::array{Coordinates{edges[0], edges[1]}})};
      band.weight.assign(names.size(), 1);
      if (weights[0] > 0) band.weight.front() = static_cast<int>(weights[0]);
      if (weights[1] > 0) band.weight.back() = static_cast<int>(weights[1]);
      band_sides = analysis::metis_separator(band);
    }
    std::array<analysis::Side, 2> beyond{};
    if (comm_.is_root()) {
      beyond = {band_sides.front(), band_sides.back()};
      if (weights[0] > 0) band_sides.erase(band_sides.begin());
    }
    comm_.broadcast_bytes(std::as_writable_bytes(std::span(beyond)), 0);
    band_sides = comm_.scatter(std::move(band_sides), counts);
    Sides sides(graph_.size(), separator);
    for (int v = 0, next = 0; v < graph_.size(); ++v) {
      if (active_[v])
        sides[v] = name(v) == graph_.node(v) ? band_sides[next++] : beyond[name(v) == outside[0] ? 0 : 1];
    }
    return sides;
  }

  const SharedGraph& graph_;
  const Communicator& comm_;
  std::vector<bool> active_;
  std::int64_t band_entries_;
  bool is_lattice_;
  std::int64_t total_ = 0;
};

}  // namespace

std::optional<Sides> find_separator(const SharedGraph& graph, const std::vector<bool>& is_dense,
                                    MetisUse metis) {
  return Search(graph, std::vector<bool>(graph.size(), true), metis).run(&is_dense);
}

}  // namespace findgf::distributed
