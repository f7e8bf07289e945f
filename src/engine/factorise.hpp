#pragma once

#include "engine/front_values.hpp"
#include "engine/traversal.hpp"

namespace findgf::engine {

struct FactorRequest {
  dense::PivotRule rule;
  /// Of the steps that do not invert. Σ and columns need their 𝓛, and columns of Aᵀ their X.
  dense::Keep keep = dense::Keep::schur;
  Merge merge = Merge::cheapest;
  Index base = 0;  ///< for naming a singular row
};

/// Runs every step on A: the upward pass and the complement pass.
void factorise(Traversal& traversal, const EntriesOfA& a, const FactorRequest& request, Factors& factors);

Error singular_error(Index row);

}  // namespace findgf::engine
