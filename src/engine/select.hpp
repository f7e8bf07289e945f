#pragma once

#include "engine/reduce_sigma.hpp"

namespace findgf::engine {

/// Fills a front of Gr from its block G_BB. Of a local front that is not general, only the lower triangle
/// counts.
void substitute_retarded(Algebra& algebra, const Factors& factors, const StepFactor& factor, const View& g);

/// Back-substitution, for Gr and for the G< of each part of a Σ.
void select_entries(Traversal& traversal, const Factors& factors, std::span<const SigmaFactors* const> parts,
                    Outputs& outputs);

}  // namespace findgf::engine
