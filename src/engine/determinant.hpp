#pragma once

#include "engine/traversal.hpp"

namespace findgf::engine {

struct Determinant {
  Complex logarithm;   ///< with an imaginary part between −π and π
  Index negative = 0;  ///< eigenvalues of a Hermitian matrix
};

/// Of the matrix of `size` rows that has these factors. Collective.
Determinant determinant_of(Traversal& traversal, const Factors& factors, Index size, bool is_hermitian);

}  // namespace findgf::engine
