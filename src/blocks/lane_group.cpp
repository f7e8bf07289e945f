#include "blocks/lane_group.hpp"

#include "blocks/block_survey.hpp"

namespace findgf::blocks {

void LaneSource::load(const LaneGroup& group, const LaneMatrix& target, int slot, bool accumulate) const {
  const auto add = [&](const Strided<const Complex>& block, dense::Mix how) {
    how.accumulate = std::exchange(accumulate, true);
    group.kernels.load_lanes(target, block.from_energy(group.first), group.energies, how);
  };
  for (const Strided<const Complex>& block : (*inputs)[slot]) add(block, {own});
  if (across) {
    for (const Strided<const Complex>& block : (*inputs)[group.plan.opposite(slot)])
      add(block.transposed(), *across);
  }
  if (!accumulate) group.kernels.zero_lanes(target);
}

void LaneSurveyor::compare(const LaneGroup& group, int slot, const LaneMatrix& roots,
                           dense::Comparison& found) const {
  const LaneSource source{&inputs_};
  if (!source.has(slot / 2)) return;
  const auto [high, low, place] = group.plan.pairs[slot / 2];
  const LaneBuffer own(group, high.width, low.width);
  source.load(group, own, slot, /*accumulate=*/false);
  LaneBuffer across;
  if (group.plan.opposite(slot) != slot) {
    across = LaneBuffer(group, low.width, high.width);
    source.load(group, across, slot + 1, /*accumulate=*/false);
  }
  dense::Tolerance<LaneMatrix> tolerance{is_sigma_ ? engine::rounding_of_sigma : engine::rounding_of_a};
  if (roots.data != nullptr) {
    tolerance.row_roots = roots.block(high.local_row, 0, high.width, 1);
    tolerance.col_roots = roots.block(low.local_row, 0, low.width, 1);
  }
  group.kernels.compare_lanes(own, (across.data != nullptr ? across : own).transposed(), tolerance, found);
}

LaneBuffer LaneSurveyor::roots_of_diagonal(const LaneGroup& group) const {
  LaneBuffer roots(group, static_cast<int>(group.plan.rows.size()), 1);
  group.kernels.zero_lanes(roots);
  for (int slot = 0; slot < group.plan.slots(); slot += 2) {
    if (group.plan.opposite(slot) != slot) continue;
    for (const Strided<const Complex>& block : inputs_[slot]) {
      group.kernels.load_lanes(roots.block(group.plan.row_node(slot).local_row, 0, block.rows, 1),
                               block.diagonal().from_energy(group.first), group.energies,
                               {.accumulate = true});
    }
  }
  const int lanes = group.kernels.lanes;
  for (double* real = roots.data; real < roots.at(roots.rows, 0); real += 2 * lanes) {
    for (int k = 0; k < lanes; ++k)
      real[k] = std::sqrt(std::max(std::abs(real[k]), std::abs(real[k + lanes])));
  }
  return roots;
}

std::optional<engine::Survey> LaneSurveyor::survey(const LaneGroup& group) {
  const auto compare_all = [&](dense::Comparison& found, bool stacked, const LaneMatrix& roots) {
    // Any one energy stands for all in a block that has no others.
    const LaneGroup looked_at{group.kernels, group.plan, group.workspace, group.first,
                              stacked || roots.data != nullptr ? group.energies : 1};
    const auto varies = [](const Strided<const Complex>& block) { return block.energy_step != 0; };
    for (int slot = 0; slot < group.plan.slots(); slot += 2) {
      for (int ahead = slot + 4; stacked && ahead < std::min(slot + 6, group.plan.slots()); ++ahead)
        group.prefetch(inputs_[ahead]);
      if ((std::ranges::any_of(inputs_[slot], varies) || std::ranges::any_of(inputs_[slot + 1], varies)) ==
          stacked)
        compare(looked_at, slot, roots, found);
    }
  };
  if (!of_constant_blocks_) compare_all(of_constant_blocks_.emplace(), /*stacked=*/false, {});
  dense::Comparison found = *of_constant_blocks_;
  compare_all(found, /*stacked=*/true, {});
  if (!found.is_finite) return std::nullopt;
  if (is_sigma_ && survey_of(found).hangs_on_small_entries()) {
    const LaneBuffer roots = roots_of_diagonal(group);
    found = {};
    for (const bool stacked : {false, true}) compare_all(found, stacked, roots);
  }
  return survey_of(found);
}

}  // namespace findgf::blocks
