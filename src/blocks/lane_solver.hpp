#pragma once

#include "blocks/lane_outputs.hpp"
#include "dense/kernels.hpp"

namespace findgf::blocks {

/// Solves a stack with small fronts on one rank, with an energy in each lane of a vector.
class LaneSolver {
 public:
  /// Whether it is worth making the plan.
  static bool may_suit(const Communicator& comm, const Pattern& pattern, const Options& options);

  /// Its multiply-adds are counted in `kernels`.
  LaneSolver(const Communicator& comm, const Pattern& pattern, const Options& options,
             dense::Kernels& kernels, const dense::BlockKernels& table = *dense::block_kernels().front());

  /// Marks the energies whose results have passed all checks. It leaves all to the engine if that is the
  /// faster.
  void solve(const Call& call, std::vector<bool>& is_solved, Statistics& statistics);

 private:
  struct Stack;

  /// How many energies go together; 0 if the fronts are too large.
  [[nodiscard]] int group_size(std::size_t sigmas) const;
  void solve_group(const LaneGroup& group, Stack& stack, std::vector<bool>& is_solved,
                   Statistics& statistics);

  const Communicator& comm_;
  const BlockPlan plan_;
  dense::Kernels& kernels_;
  const dense::BlockKernels& table_;
  bool use_symmetry_;
  double memory_limit_;
  int largest_front_ = 0;
  double typical_front_ = 0;   // the mean over the arithmetic
  double factor_entries_ = 0;  // of one matrix, and its numbers for each row
  dense::Arena factors_;
};

}  // namespace findgf::blocks
