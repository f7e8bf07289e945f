#include "analysis/subgraph.hpp"

#include <metis.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <mutex>
#include <numeric>

#include "threads/held_signals.hpp"

namespace findgf::analysis {
namespace {

/// METIS seeds the C library's generator and takes over two signals, so calls take turns, on a state of
/// the generator that is not the host's. It puts the handlers back with signal(), which loses their flags,
/// and a SIGTERM meant for the host would end in METIS's own handler, so that one waits.
class MetisTurn {
 public:
  MetisTurn() : lock_(mutex()) {
    sigaction(SIGTERM, nullptr, &on_terminate_);
    sigaction(SIGABRT, nullptr, &on_abort_);
    host_state_ = initstate(1, reinterpret_cast<char*>(own_state_.data()), sizeof own_state_);
  }
  MetisTurn(const MetisTurn&) = delete;
  MetisTurn& operator=(const MetisTurn&) = delete;
  ~MetisTurn() {
    setstate(host_state_);
    sigaction(SIGTERM, &on_terminate_, nullptr);
    sigaction(SIGABRT, &on_abort_, nullptr);
  }

 private:
  static std::mutex& mutex() {
    static std::mutex one;
    return one;
  }
  std::lock_guard<std::mutex> lock_;
  std::array<std::int32_t, 32> own_state_{};  // the size that rand() has by itself
  char* host_state_;
  threads::HeldSignals held_;
  struct sigaction on_terminate_ {};
  struct sigaction on_abort_ {};
};

constexpr int loose_balance = 400;  // shorter separators save more than uneven halves cost
constexpr int tight_balance = 30;

template <class Call>
Sides with_metis(const Subgraph& subgraph, int imbalance, Call call) {
  std::vector<idx_t> offsets(subgraph.graph.offsets.begin(), subgraph.graph.offsets.end());
  std::vector<idx_t> adjacent(subgraph.graph.adjacent.begin(), subgraph.graph.adjacent.end());
  std::vector<idx_t> weight(subgraph.weight.begin(), subgraph.weight.end());
  std::vector<idx_t> part(subgraph.graph.size());
  std::array<idx_t, METIS_NOPTIONS> options{};
  METIS_SetDefaultOptions(options.data());
  options[METIS_OPTION_UFACTOR] = imbalance;
  options[METIS_OPTION_SEED] = 1;
  idx_t size = subgraph.graph.size();
  const MetisTurn turn;
  const int status = call(&size, offsets.data(), adjacent.data(), weight.data(), options.data(), part.data());
  if (status == METIS_ERROR_MEMORY) throw std::bad_alloc();
  if (status != METIS_OK) throw Error(Failure::system, "METIS could not partition the graph");
  Sides sides(part.size());
  std::transform(part.begin(), part.end(), sides.begin(), [](idx_t side) { return static_cast<Side>(side); });
  return sides;
}

Sides bisect(const Subgraph& subgraph, int imbalance, idx_t* edge_weights) {
  return with_metis(
      subgraph, imbalance,
      [&](idx_t* size, idx_t* offsets, idx_t* adjacent, idx_t* weight, idx_t* options, idx_t* part) {
        idx_t constraints = 1;
        idx_t parts = 2;
        idx_t cut = 0;
        return METIS_PartGraphRecursive(size, &constraints, offsets, adjacent, weight, nullptr, edge_weights,
                                        &parts, nullptr, nullptr, options, &cut, part);
      });
}

}  // namespace

Subgraph whole_graph(Quotient& quotient) {
  Subgraph subgraph;
  subgraph.graph = std::move(quotient.graph);
  const int size = subgraph.graph.size();
  subgraph.vertex.resize(size);
  std::iota(subgraph.vertex.begin(), subgraph.vertex.end(), 0);
  for (int v = 0; v < size; ++v) {
    if (quotient.is_dense[v]) subgraph.dense.push_back(v);
  }
  subgraph.weight = std::move(quotient.weight);
  subgraph.total_weight = std::reduce(subgraph.weight.begin(), subgraph.weight.end(), std::int64_t{0});
  return subgraph;
}

Subgraph part_of(const Subgraph& subgraph, const Sides& sides, Side side) {
  std::vector<int> renumbered(sides.size());
  int size = 0;
  std::size_t edges = 0;
  for (int v = 0; v < subgraph.graph.size(); ++v) {
    renumbered[v] = sides[v] == side ? size++ : -1;
    if (sides[v] == side) edges += subgraph.graph.degree(v);
  }
  Subgraph part{.is_lattice = subgraph.is_lattice};
  part.graph.offsets.resize(size + std::size_t{1});
  part.graph.adjacent.resize(edges);
  part.vertex.resize(size);
  part.weight.resize(size);
  int end = 0;
  for (int v = 0; v < subgraph.graph.size(); ++v) {
    const int u = renumbered[v];
    if (u < 0) continue;
    for (const int w : subgraph.graph.neighbours(v)) {
      if (renumbered[w] >= 0) part.graph.adjacent[end++] = renumbered[w];
    }
    part.graph.offsets[u + 1] = end;
    part.vertex[u] = subgraph.vertex[v];
    part.weight[u] = subgraph.weight[v];
    part.total_weight += subgraph.weight[v];
  }
  part.graph.adjacent.resize(end);
  for (const int v : subgraph.dense) {
    if (renumbered[v] >= 0) part.dense.push_back(renumbered[v]);
  }
  return part;
}

Sides split_components(const Subgraph& subgraph) {
  std::vector<int> component;
  const int count = label_components(subgraph.graph, component);
  std::vector<std::int64_t> weight(count);
  for (int v = 0; v < subgraph.graph.size(); ++v) weight[component[v]] += subgraph.weight[v];
  std::vector<int> heaviest_first(count);
  std::iota(heaviest_first.begin(), heaviest_first.end(), 0);
  std::stable_sort(heaviest_first.begin(), heaviest_first.end(),
                   [&](int a, int b) { return weight[a] > weight[b]; });
  Sides side_of(count);
  std::array<std::int64_t, 2> load{};
  for (const int c : heaviest_first) {
    side_of[c] = load[left] <= load[right] ? left : right;
    load[side_of[c]] += weight[c];
  }
  Sides sides(component.size());
  std::transform(component.begin(), component.end(), sides.begin(), [&](int c) { return side_of[c]; });
  return sides;
}

Sides metis_separator(const Subgraph& subgraph) {
  return with_metis(
      subgraph, loose_balance,
      [](idx_t* size, idx_t* offsets, idx_t* adjacent, idx_t* weight, idx_t* options, idx_t* part) {
        idx_t separator_weight = 0;
        return METIS_ComputeVertexSeparator(size, offsets, adjacent, weight, options, &separator_weight,
                                            part);
      });
}

Sides metis_cut(const Subgraph& subgraph) {
  return bisect(subgraph, tight_balance, nullptr);
}

Sides metis_cut(const Subgraph& subgraph, std::span<const int> edge_weights) {
  std::vector<idx_t> weights(edge_weights.begin(), edge_weights.end());
  return bisect(subgraph, loose_balance, weights.data());
}

}  // namespace findgf::analysis
