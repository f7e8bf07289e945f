#pragma once

#include "engine/traversal.hpp"

namespace findgf::engine {

struct FactorRequest {
  dense::PivotRule rule;
  /// Keep 𝓛 of the steps that do not invert too, as Σ and columns need.
  bool all_multipliers = false;
  Merge merge = Merge::cheapest;
  Method method = Method::find;
  Index base = 0;  ///< for naming a singular row
};

/// Runs every step on A: the upward pass and the complement pass.
void factorise(Traversal& traversal, std::span<const PairValue> a, const FactorRequest& request,
               Factors& factors);

Error singular_error(Index row);

}  // namespace findgf::engine
