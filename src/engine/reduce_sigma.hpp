#pragma once

#include "engine/front_values.hpp"
#include "engine/traversal.hpp"

namespace findgf::engine {

/// What the pass for ℛ leaves for back-substitution.
struct SigmaFactors {
  /// [R_SS; R_BS − 𝓛 R_SS] of each step that inverts; without an address where Σ is zero.
  std::vector<View> steps;
  dense::Store store;
};

/// Runs every step on Σ, with the multipliers of A.
void reduce_sigma(Traversal& traversal, const Factors& factors, const EntriesOfSigma& part, Merge merge,
                  SigmaFactors& sigma_factors);

}  // namespace findgf::engine
