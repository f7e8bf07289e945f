#pragma once

#include <algorithm>

#include "analysis/plan.hpp"
#include "dense/kernels.hpp"

namespace findgf::engine {

/// A matrix's two entries on a pair of nodes. As slots, they are numbered 2·pair and 2·pair + 1.
struct PairValue {
  Complex below;  ///< entry (high, low)
  Complex above;  ///< entry (low, high); 0 on the diagonal
};
/// A rank's owned pairs, and then its ghosts.
using PairValues = std::vector<PairValue>;

/// One of the two Hermitian matrices in Σ = H₁ + i H₂.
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

/// The larger of the two parts, which is cheaper than the modulus.
inline double size_of(Complex z) {
  return std::max(std::abs(z.real()), std::abs(z.imag()));
}
inline double size_of(const PairValue& value) {
  return std::max(size_of(value.below), size_of(value.above));
}

/// Asks for the values of some entries, whose pairs mostly follow each other. A small step would wait for
/// them.
[[gnu::always_inline]] inline void prefetch(std::span<const PairValue> values,
                                            std::span<const analysis::Entry> entries) {
  if (entries.empty()) return;
  values = values.subspan(entries.front().pair);
  dense::prefetch(values.data(), std::min(values.size(), entries.size()));
}

}  // namespace findgf::engine
