#pragma once

#include "blocks/slots.hpp"
#include "dense/arena.hpp"
#include "dense/lane_layout.hpp"
#include "engine/survey.hpp"

namespace findgf::blocks {

using dense::LaneMatrix;

/// Consecutive energies of a stack, which are solved side by side.
struct LaneGroup {
  const dense::BlockKernels& kernels;
  const BlockPlan& plan;
  dense::Arena& workspace;
  std::int64_t first;
  int energies;
  dense::LaneLayout layout{kernels.lanes, energies};

  /// Asks for the start of the group's part of a slot's stacks, which are too short for the processor to
  /// foresee.
  template <class Value>
  void prefetch(std::span<const Strided<Value>> blocks) const {
    constexpr std::ptrdiff_t most_bytes = 4096;
    for (const Strided<Value>& block : blocks) {
      const auto* start = reinterpret_cast<const char*>(block.from_energy(first).data);
      const auto bytes = static_cast<std::ptrdiff_t>(sizeof(Value)) * energies * block.energy_step;
      for (std::ptrdiff_t at = 0; at < std::min(bytes, most_bytes); at += 64)
        __builtin_prefetch(start + at, 0, 2);
    }
  }
};

/// A matrix together with its lease. The values start undefined.
class LaneBuffer : public LaneMatrix {
 public:
  LaneBuffer() = default;
  LaneBuffer(const LaneGroup& group, int row_count, int col_count)
      : lease_(group.workspace.lease(group.layout.doubles(row_count, col_count))) {
    static_cast<LaneMatrix&>(*this) = group.layout.at(lease_.data(), row_count, col_count);
  }

 private:
  dense::Arena::Lease lease_;
};

/// One of the caller's matrices, or a Hermitian part of one: own·M plus a share of M's transpose.
struct LaneSource {
  const Inputs* inputs = nullptr;
  Complex own = 1;
  std::optional<dense::Mix> across{};

  [[nodiscard]] bool has(int pair) const {
    return !(*inputs)[2 * pair].empty() || !(*inputs)[2 * pair + 1].empty();
  }
  /// Sets the target to a slot's block, or adds that.
  void load(const LaneGroup& group, const LaneMatrix& target, int slot, bool accumulate) const;
};

/// Finds the symmetry of one of the caller's matrices, group by group. Blocks that serve all energies are
/// looked at once.
class LaneSurveyor {
 public:
  LaneSurveyor(const Inputs& inputs, bool is_sigma) : inputs_(inputs), is_sigma_(is_sigma) {}

  /// Nothing if a value is not finite.
  std::optional<engine::Survey> survey(const LaneGroup& group);

 private:
  void compare(const LaneGroup& group, int slot, const LaneMatrix& roots, dense::Comparison& found) const;
  [[nodiscard]] LaneBuffer roots_of_diagonal(const LaneGroup& group) const;

  const Inputs& inputs_;
  bool is_sigma_;
  std::optional<dense::Comparison> of_constant_blocks_;
};

}  // namespace findgf::blocks
