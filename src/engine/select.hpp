#pragma once

#include "engine/reduce_sigma.hpp"

namespace findgf::engine {

/// Fills a front of Gr from its block G_BB. Of a local front that is not general, only the lower triangle
/// counts.
void substitute_retarded(Algebra& algebra, const Factors& factors, const StepFactor& factor, const View& g);

/// Where back-substitution puts G<, which for one Hermitian part of Σ is `phase` times a Hermitian matrix.
struct LesserOutput {
  const SigmaFactors& sigma_factors;
  Complex phase;
  std::span<PairValue> values;
};

/// Back-substitution. Sets the pairs that this rank computes, and leaves the others.
void select_entries(Traversal& traversal, const Factors& factors, std::span<PairValue> gr,
                    const LesserOutput* lesser);

/// The steps that lead to a wanted entry.
std::vector<bool> wanted_steps(const Traversal& traversal);

}  // namespace findgf::engine
