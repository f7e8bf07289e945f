#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "analysis/graph.hpp"

namespace findgf::analysis {

enum Side : std::uint8_t { left, right, separator };
using Sides = std::vector<Side>;

/// A part of the quotient graph that is being dissected.
struct Piece {
  Graph graph;
  std::vector<int> vertex;  ///< its number in the whole
  std::vector<int> weight;  ///< its number of nodes
  std::vector<int> dense;   ///< the vertices that are patches of dense blocks
  std::int64_t total_weight = 0;
};

Piece whole_piece(Quotient& quotient);
Piece part_of(const Piece& piece, const Sides& sides, Side side);

/// Deals the connected components of a piece that has several to two sides of about equal weight.
Sides split_components(const Piece& piece);

/// METIS's vertex separator or edge cut of a connected piece with edges.
Sides metis_separator(const Piece& piece);
Sides metis_cut(const Piece& piece);
/// The same where edges have weights, with the balance of a separator.
Sides metis_cut(const Piece& piece, std::span<const int> edge_weights);

/// A vertex separator with something on both sides; none for a piece as dense as a clique.
std::optional<Sides> find_separator(const Piece& piece, Levels& levels);

/// Two sides of about equal weight with few edges between them, for two vertices or more.
Sides find_cut(const Piece& piece, Levels& levels);

}  // namespace findgf::analysis
