#pragma once

#include "blocks/block_survey.hpp"
#include "engine/factorisation.hpp"

namespace findgf::blocks {

/// Solves one energy of a call at a time, on the engine with all its pivoting. Every call is collective.
class EnergySolver {
 public:
  /// Refuses a job that cannot fit.
  EnergySolver(const Communicator& comm, const Pattern& pattern, const Options& options);

  void solve(const Call& call, std::int64_t energy);

  /// Of the last energy, but for the counts of work and time.
  [[nodiscard]] const Statistics& statistics() const { return statistics_; }
  [[nodiscard]] dense::Kernels& kernels() { return algebra_.kernels(); }

 private:
  const Communicator& comm_;
  const Pattern& pattern_;
  const BlockPlan plan_;
  Statistics statistics_;
  engine::Algebra algebra_;
  engine::Traversal traversal_;
  engine::Factorisation factorisation_;
  Bench bench_;
  RowCombiner combine_;
  Surveyor surveyor_;
};

}  // namespace findgf::blocks
