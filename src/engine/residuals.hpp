#pragma once

#include "engine/factorisation.hpp"
#include "engine/symbolic.hpp"

namespace findgf::engine {

// How well results satisfy their equations, from the owned pairs. Every check is collective.

Check check_retarded(Symbolic& symbolic, const PairValues& a, const PairValues& g);

/// A node's entry in a fixed column b of modulus 1, which is random for all that a matrix knows.
Complex probe(Index node);
/// For y = G b on the diagonal pairs: the residual is max |A y − b|, and the trace is max |y|.
Check check_probe(Symbolic& symbolic, const PairValues& a, const PairValues& y);

/// max |(A K − Σ G†)ᵢᵢ| over the largest term.
double check_lesser(Symbolic& symbolic, const PairValues& a, const PairValues& k, const PairValues& sigma,
                    const PairValues& g);
/// The same without G, and so only in the rows where Σ is zero. `has_sigma` tells the others' diagonal pairs.
double check_lesser(Symbolic& symbolic, const PairValues& a, const PairValues& k,
                    const std::vector<bool>& has_sigma);

}  // namespace findgf::engine
