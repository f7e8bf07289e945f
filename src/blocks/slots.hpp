#pragma once

// The caller's blocks, at the slots of a rank's plan. Those that are on this rank stay where they are.

#include <utility>

#include "blocks/call.hpp"
#include "dense/arena.hpp"
#include "dense/block_kernels.hpp"

namespace findgf::blocks {

using dense::Strided;

/// For each slot, the blocks that add up to it, or that all get it.
template <class Value>
class Slots {
 public:
  using Placed = std::pair<int, Strided<Value>>;

  Slots() = default;
  Slots(int slots, std::span<const Placed> placed) : ends_(slots + 1), blocks_(placed.size()) {
    for (const auto& [slot, block] : placed) ++ends_[slot + 1];
    std::exclusive_scan(ends_.begin(), ends_.end(), ends_.begin(), 0);
    for (const auto& [slot, block] : placed) blocks_[ends_[slot + 1]++] = block;
  }

  std::span<const Strided<Value>> operator[](int slot) const {
    return std::span(blocks_).subspan(ends_[slot], ends_[slot + 1] - ends_[slot]);
  }

 private:
  std::vector<int> ends_;
  std::vector<Strided<Value>> blocks_;
};

/// Blocks on their way to or from other ranks, rank after rank. Fresh pages would cost more than the journey,
/// so they are in an arena that outlasts the call.
class Cargo {
 public:
  Cargo() = default;
  /// Room for counts[r] numbers for rank r.
  Cargo(dense::Arena& arena, std::span<const std::size_t> counts);

  /// The place of the next block for that rank, which travels row by row.
  Strided<Complex> next(int rank, int rows, int cols) {
    return {std::exchange(next_[rank], next_[rank] + std::ptrdiff_t{rows} * cols), rows, cols, cols, 1};
  }
  /// Collective.
  void send_into(const Communicator& comm, const Cargo& arriving) const;

 private:
  dense::Arena::Lease lease_;
  std::vector<Communicator::Room> rooms_;
  std::vector<Complex*> next_;
};

/// One of the caller's matrices, from some energy on. Other ranks' blocks are there at that energy alone.
class Inputs {
 public:
  /// Collective. One rank needs no arena for its `cargo`.
  Inputs(const Communicator& comm, const BlockPlan& plan, std::span<const BlockPlan::Route> routes,
         std::span<const InputBlock> given, std::int64_t energy, dense::Arena* cargo = nullptr);

  std::span<const Strided<const Complex>> operator[](int slot) const { return slots_[slot]; }

 private:
  Cargo received_;
  Slots<const Complex> slots_;
};

/// Where one of the results goes, likewise.
class Results {
 public:
  Results(const Communicator& comm, const BlockPlan& plan, std::span<const OutputBlock> wanted,
          std::int64_t energy, dense::Arena* cargo = nullptr);

  std::span<const Strided<Complex>> operator[](int slot) const { return slots_[slot]; }
  /// Takes the blocks to the other ranks that want them. Collective.
  void deliver(const Pattern& pattern) const;

 private:
  const Communicator& comm_;
  const BlockPlan& plan_;
  std::span<const OutputBlock> wanted_;
  std::int64_t energy_;
  dense::Arena* cargo_;
  Cargo leaving_;
  Slots<Complex> slots_;
};

}  // namespace findgf::blocks
