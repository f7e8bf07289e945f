#pragma once

// The two updates of a step, which are Li and Darve's update rules for A and for Σ<. A front has the nodes S
// that the step eliminates, and then the nodes B that it keeps.

#include "engine/factors.hpp"

namespace findgf::engine {

/// How A's front is to be eliminated.
struct EliminationRule {
  dense::PivotRule pivots;
  dense::Keep keep = dense::Keep::inverse;
  bool by_blocks = false;  ///< one of the paper's block methods is tried first
  Merge merge = Merge::cheapest;
};

struct Eliminated {
  int count = 0;
  bool fell_back = false;  ///< from a block method to the dense one
};

/// The Schur complement, in place of F_BB:
///
///     𝓛 = F_BS F_SS⁻¹        𝒰 = F_BB − 𝓛 F_SB
///
/// As far as `rule.keep` asks, 𝓛 takes the place of F_BS, −F_SS⁻¹ that of F_SS, and F_SS⁻¹ F_SB that of F_SB.
/// S is those of the first `candidates` nodes that find a pivot; `position` is as for dense::gauss_jordan().
Eliminated update_a(Algebra& algebra, const Step& step, const View& front, int candidates,
                    const EliminationRule& rule, std::vector<int>& position);

/// Which entries of Σ's front can be other than zero.
enum class SigmaShape {
  diagonal,       ///< those on the diagonal of R_SS, and R_BB
  apart_halves,   ///< as in the step's Halves
  joined_halves,  ///< the same, but all of R_SS
  full,
};

/// The update of Σ<, in place of the lower triangle of R_BB, with the 𝓛 of A:
///
///     T = R_BS − 𝓛 R_SS      ℛ = R_BB − 𝓛 R_BS† − T 𝓛†
///
/// `columns` gets [R_SS; T], which back-substitution needs.
void update_sigma(Algebra& algebra, const Step& step, const View& front, const View& multipliers,
                  SigmaShape shape, const View& columns);

}  // namespace findgf::engine
