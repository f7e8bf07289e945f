#pragma once

#include <vector>

#include "dense/pivot_panel.hpp"

namespace findgf::dense {

/// How much of an eliminated front is wanted. Each level includes those before it, and costs more.
enum class Keep {
  schur,        ///< 𝒰
  multipliers,  ///< and 𝓛
  inverse,      ///< and −F_SS⁻¹ and F_SS⁻¹ F_SB
};

/// Pivots that a panel holds before it is applied to a front of `rows` rows.
int panel_width(int rows);

/// Eliminates as many of a front's first `candidates` nodes as pass the pivot test, and returns how many.
/// Those come first afterwards. If that took exchanges, position[i] is where candidate i went; if not,
/// `position` is left empty.
int gauss_jordan(Kernels& kernels, const Matrix& front, int candidates, const PivotRule& rule, Keep keep,
                 std::vector<int>& position);

/// The exchanges that put the eliminated candidates first, as gauss_jordan() reports them; returns their
/// number.
int eliminated_first(int candidates, const std::function<bool(int)>& is_eliminated,
                     std::vector<int>& position);

}  // namespace findgf::dense
