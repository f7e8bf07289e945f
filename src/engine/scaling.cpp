#include "engine/scaling.hpp"

namespace findgf::engine {

void Scaling::rescale(PairValues& values, std::span<const double> left, std::span<const double> right) const {
  const auto& pairs = symbolic_.plan().owned_pairs;
  threads::each_item(is_active_ ? pairs.size() : 0, [&](std::size_t p) {
    const auto [high, low] = pairs[p];
    values[p] = {values[p].below * left[high] * right[low], values[p].above * left[low] * right[high]};
  });
}

void Scaling::equilibrate(PairValues& a, Peaks& peaks, bool is_symmetric) {
  is_symmetric_ = is_symmetric;
  peaks.combine();
  const auto row_number = [&](std::size_t node) { return symbolic_.base + symbolic_.plan().nodes[node].id; };
  const auto apply = [&](const Scales& step) {
    is_active_ = true;
    rescale(a, step.rows, step.cols);
    peaks.find(a);
    peaks.combine();
  };
  is_active_ =
      engine::equilibrate(symbolic_.comm, {symbolic_.node_scratch, is_symmetric, row_number, apply}, scales_);
  if (is_active_ && symbolic_.comm.size() > 1) tell_ghosts();
}

void Scaling::tell_ghosts() {
  const analysis::RankPlan& plan = symbolic_.plan();
  PairValues message;
  symbolic_.clear(message);
  plan.each_owned_diagonal([&](int pair) { message[pair].below = {row_scale(pair), col_scale(pair)}; });
  symbolic_.send_to_ghosts(message);
  ghost_row_scale_.clear();
  ghost_col_scale_.clear();
  for (const PairValue& scales : std::span(message).last(plan.ghosts.size())) {
    ghost_row_scale_.push_back(scales.below.real());
    ghost_col_scale_.push_back(scales.below.imag());
  }
}

void Scaling::unscale_retarded(PairValues& g) const {
  rescale(g, scales_.cols, scales_.rows);
}

void Scaling::unscale_lesser(PairValues& k, double unit) const {
  rescale(k, scales_.cols, scales_.cols);
  if (unit == 1) return;
  for (PairValue& value : k) value = {value.below * unit, value.above * unit};
}

}  // namespace findgf::engine
