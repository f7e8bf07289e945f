#pragma once

#include <optional>

#include "transport/leads/products.hpp"
#include "transport/leads/surface.hpp"

namespace findgf::transport {

/// What all the segments on one side of a cell add to its block of A. On the real axis,
/// (block − block†) / i = channels · channels†.
template <class Matrix>
struct Side {
  Matrix block;
  Matrix channels;
};
template <class Matrix>
using Sides = std::array<Side<Matrix>, 2>;

/// By an eigenvalue problem, for a chain of segments whose `whole` matrix is over [interior, left, right]
/// with cells of `width`. Nothing near a band edge or a crossing. May throw SingularPivot.
std::optional<Sides<ZMatrix>> sides_from_waves(Products& products, const ZMatrix& whole, int width);

}  // namespace findgf::transport
