#pragma once

#include "blocks/block_survey.hpp"
#include "engine/factorisation.hpp"

namespace findgf::blocks {

/// Solves one energy of a call at a time, on the engine with all its pivoting. Every call is collective.
class EnergySolver {
 public:
  /// Refuses a job that cannot fit.
  EnergySolver(const Communicator& comm, const Pattern& pattern, const BlockPlan& plan,
               const Options& options);

  void solve(const Call& call, std::int64_t energy);

  /// Of the last energy, but for the counts of work and time.
  [[nodiscard]] const Statistics& statistics() const { return statistics_; }
  [[nodiscard]] std::int64_t multiply_adds() { return traversal_.multiply_adds(); }
  /// That one energy is worth.
  [[nodiscard]] int threads() const { return traversal_.threads(); }
  /// At most, on one thread.
  [[nodiscard]] double bytes_for(std::size_t sigmas) const {
    return factorisation_.most_bytes(2 * static_cast<int>(sigmas));
  }

 private:
  const Communicator& comm_;
  const Pattern& pattern_;
  const BlockPlan& plan_;
  Statistics statistics_;
  engine::Traversal traversal_;
  engine::Factorisation factorisation_;
  dense::Arena cargo_;
  Bench bench_;
  RowCombiner combine_;
  Surveyor surveyor_;
};

}  // namespace findgf::blocks
