#pragma once

#include "engine/traversal.hpp"

namespace findgf::engine {

/// One of the two Hermitian matrices in Σ = H₁ + i H₂. The passes know Hermitian ℛ alone,
/// since Σ< nearly always is one of the two.
struct HermitianPart {
  std::span<const PairValue> sigma;
  Complex phase = 1;  ///< 1 for H₁ and i for H₂

  /// Entry (high, low), or a diagonal one.
  [[nodiscard]] Complex below(int pair, bool diagonal) const {
    const Complex x = sigma[pair].below;
    const Complex y = diagonal ? x : sigma[pair].above;
    if (phase.imag() == 0) return {(x.real() + y.real()) / 2, (x.imag() - y.imag()) / 2};
    return {(x.imag() + y.imag()) / 2, (y.real() - x.real()) / 2};
  }
};

/// What the pass for ℛ leaves for back-substitution.
struct SigmaFactors {
  /// [R_SS; R_BS − 𝓛 R_SS] of each step that inverts; without an address where Σ is zero.
  std::vector<View> steps;
  dense::Arena arena;
};

/// Runs every step on Σ, with the multipliers of A.
void reduce_sigma(Traversal& traversal, const Factors& factors, const HermitianPart& part, Merge merge,
                  SigmaFactors& sigma_factors);

}  // namespace findgf::engine
