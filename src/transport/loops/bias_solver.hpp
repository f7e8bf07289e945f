#pragma once

#include "transport/loops/self_consistency.hpp"

namespace findgf::transport {

/// Solves one bias point of a sweep at a time, on a calculation's ranks. Every call is collective.
struct BiasSolver {
  BiasSolver(Calculation& own, const Model& model, const std::optional<Poisson>& poisson);

  /// Keeps the results in the journal if they have converged. If Poisson's loop cannot solve the point at
  /// all, they have only a warning.
  Results solve(const Problem& problem, const Bias& bias, std::span<const SelfConsistency::Guess> starts,
                const Journal& journal);
  static bool has_failed(const Results& point) { return point.energy_groups == 0; }

  Calculation& calculation;
  std::optional<SelfConsistency> loop;
};

}  // namespace findgf::transport
