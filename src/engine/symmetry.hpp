#pragma once

#include "engine/scaling.hpp"
#include "engine/survey.hpp"

namespace findgf::engine {

// Both check a matrix's owned pairs, find or impose its symmetry, and scale it. Collective.

SymmetryOfA prepare_a(Symbolic& symbolic, PairValues& a, Symmetry declared, Scaling& scaling);

SigmaParts prepare_sigma(Symbolic& symbolic, PairValues& sigma, Symmetry declared, const Scaling& scaling,
                         const std::string& name);

}  // namespace findgf::engine
