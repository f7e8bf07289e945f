#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "analysis/graph.hpp"

namespace findgf::analysis {

enum Side : std::uint8_t { left, right, separator };
using Sides = std::vector<Side>;

/// A part of the quotient graph that is being dissected.
struct Subgraph {
  Graph graph;
  std::vector<int> vertex;  ///< its number in the whole
  std::vector<int> weight;  ///< its number of nodes
  std::vector<int> dense;   ///< the vertices that are patches of dense blocks
  std::int64_t total_weight = 0;
  bool is_lattice = false;  ///< see is_lattice()
};

Subgraph whole_graph(Quotient& quotient);
Subgraph part_of(const Subgraph& subgraph, const Sides& sides, Side side);

/// Distributes the connected components of a subgraph that has several to two sides of about equal weight.
Sides split_components(const Subgraph& subgraph);

/// METIS's vertex separator or edge cut of a connected subgraph with edges.
Sides metis_separator(const Subgraph& subgraph);
Sides metis_cut(const Subgraph& subgraph);
/// The same where edges have weights, with the balance of a separator.
Sides metis_cut(const Subgraph& subgraph, std::span<const int> edge_weights);

/// Whether a graph is large, and a sample of it is cut as well at a level as by METIS. Then METIS, which
/// takes half of an analysis, can win only a few per cent.
bool is_lattice(const Subgraph& subgraph);
/// The sample is the least ball around a vertex that has over `lattice_sample` of them.
bool is_sample_of_lattice(const Subgraph& sample);
inline constexpr int lattice_sample = 3000;
inline constexpr int least_lattice = 10 * lattice_sample;

/// A vertex separator with something on both sides; none for a subgraph as dense as a clique.
std::optional<Sides> find_separator(const Subgraph& subgraph, Levels& levels);

/// Two sides of about equal weight with few edges between them, for two vertices or more.
Sides find_cut(const Subgraph& subgraph, Levels& levels);

}  // namespace findgf::analysis
