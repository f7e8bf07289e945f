#pragma once

#include <deque>

#include "blocks/lane_outputs.hpp"

namespace findgf::blocks {

/// Solves a stack with small fronts on one rank, with an energy in each lane of a vector.
class LaneSolver {
 public:
  /// Whether it is worth making the plan.
  static bool may_suit(const Communicator& comm, const Pattern& pattern, const Options& options);

  LaneSolver(const Communicator& comm, const Pattern& pattern, const Options& options,
             const dense::BlockKernels& table = *dense::block_kernels().front());

  /// Marks the energies whose results have passed all checks. It leaves all to the engine if that is the
  /// faster. Groups of energies go to up to threads::width() threads.
  void solve(const Call& call, std::span<char> is_solved, Statistics& statistics);
  [[nodiscard]] std::int64_t multiply_adds() const { return multiply_adds_; }

 private:
  struct Stack;
  struct Room {
    dense::Arena workspace;
    dense::Arena factors;
  };

  /// How many energies go together; 0 if the fronts are too large.
  [[nodiscard]] int group_size(std::size_t sigmas) const;
  [[nodiscard]] double bytes_of_group(int energies, std::size_t sigmas) const;
  void solve_group(const LaneGroup& group, Stack& stack, int seat);

  const Communicator& comm_;
  const BlockPlan plan_;
  const dense::BlockKernels& table_;
  bool use_symmetry_;
  double memory_limit_;
  int largest_front_ = 0;
  double typical_front_ = 0;   // the mean over the arithmetic
  double factor_entries_ = 0;  // of one matrix, and its numbers for each row
  std::deque<Room> rooms_;     // by seat
  std::int64_t multiply_adds_ = 0;
};

}  // namespace findgf::blocks
