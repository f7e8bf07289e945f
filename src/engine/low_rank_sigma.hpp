#pragma once

#include <findgf/solver.hpp>
#include <optional>

#include "analysis/rank_plan.hpp"
#include "engine/symmetry.hpp"
#include "parallel/communicator.hpp"

namespace findgf::engine {

/// Σ = B diag(weights) B†, to rounding. Each rank has some of B's entries, and all the weights.
struct LowRankSigma {
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<Complex> values;
  /// The last column has no weight. It is noise of the size of what was dropped, so Gr times it shows whether
  /// that matters.
  std::vector<Complex> weights;
  double dropped = 0;  ///< relative to Σ's diagonal

  [[nodiscard]] Columns columns() const { return {static_cast<Index>(weights.size()), {rows, cols}, values}; }
};

/// Σ̂ − occupation·(Â − Â†). Since Ĝ (Â − Â†) Ĝ† = Ĝ† − Ĝ, the part taken out needs no columns. In a ballistic
/// device it is all of one contact's block, if `occupation` is that contact's Fermi function.
struct ShiftedSigma {
  std::span<const PairValue> sigma;
  std::span<const PairValue> a;
  double occupation = 0;
};

/// The occupation of the contact that Σ̂ is largest on, or 0 if that would not clear rows of Σ̂. Collective.
double find_occupation(const parallel::Communicator& comm, const analysis::RankPlan& plan,
                       std::span<const PairValue> sigma, std::span<const PairValue> a);

/// Factors Σ's connected blocks. Nothing unless Σ touches few rows, each
/// part of each block is semidefinite, and `most` columns are enough. Collective.
std::optional<LowRankSigma> find_low_rank_sigma(const parallel::Communicator& comm,
                                                const analysis::RankPlan& plan, dense::Kernels& kernels,
                                                const ShiftedSigma& sigma, const SigmaParts& parts, int most,
                                                Index base);

}  // namespace findgf::engine
