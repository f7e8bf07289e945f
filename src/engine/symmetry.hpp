#pragma once

#include "engine/scaling.hpp"

namespace findgf::engine {

// Both check a matrix's owned pairs, find or impose its symmetry, and scale it. Collective.

struct SymmetryOfA {
  Form form = Form::general;
  bool may_be_definite = false;
};
SymmetryOfA prepare_a(Symbolic& symbolic, PairValues& a, Symmetry declared, Scaling& scaling);

/// Which of the two Hermitian matrices in Σ = H₁ + i H₂ are there.
struct SigmaParts {
  bool hermitian = false;
  bool skew = false;
  double largest = 0;  ///< of Σ̂
  double unit = 1;     ///< that Σ̂ is given in, if it would be out of range otherwise
};
SigmaParts prepare_sigma(const Symbolic& symbolic, PairValues& sigma, Symmetry declared,
                         const Scaling& scaling);

}  // namespace findgf::engine
