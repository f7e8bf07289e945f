#include "engine/scaling.hpp"

#include <cmath>
#include <limits>

namespace findgf::engine {
namespace {

constexpr double well_scaled = 32;
constexpr int most_rounds = 40;

}  // namespace

void Scaling::rescale(PairValues& values, std::span<const double> left, std::span<const double> right) const {
  const auto& pairs = symbolic_.plan().owned_pairs;
  for (std::size_t p = 0; p < pairs.size() && is_active_; ++p) {
    const auto [high, low] = pairs[p];
    values[p] = {values[p].below * left[high] * right[low], values[p].above * left[low] * right[high]};
  }
}

/// Ruiz's iteration, which keeps a symmetry. A matrix that is well scaled as it comes is left alone.
void Scaling::equilibrate(PairValues& a, Peaks& peaks, Form form) {
  const auto& nodes = symbolic_.plan().nodes;
  is_active_ = false;
  is_symmetric_ = form != Form::general;
  for (int round = 0; round < most_rounds; ++round) {
    peaks.combine(symbolic_);
    const double spread = round == 0 ? well_scaled : 4;
    int empty = std::numeric_limits<int>::max();
    bool off = false;
    for (std::size_t v = 0; v < nodes.size(); ++v) {
      const auto [least, most] = std::minmax({peaks.of_row(v), peaks.of_col(v)});
      if (least == 0) empty = std::min(empty, nodes[v].id);
      off = off || least * spread < 1 || most > spread;
    }
    empty = symbolic_.comm.reduced(empty, MPI_MIN);
    if (empty != std::numeric_limits<int>::max()) {
      throw Error(Failure::numerical,
                  "A is singular: row or column " + std::to_string(symbolic_.base + empty) + " is empty");
    }
    if (!symbolic_.comm.any(off)) break;
    if (!is_active_) {
      row_scale_.assign(nodes.size(), 1);
      col_scale_.assign(nodes.size(), 1);
    }
    is_active_ = true;
    std::vector<double> rows(nodes.size());
    std::vector<double> cols(nodes.size());
    for (std::size_t v = 0; v < nodes.size(); ++v) {
      rows[v] = std::ldexp(1, -std::ilogb(peaks.of_row(v)) / 2);
      cols[v] = is_symmetric_ ? rows[v] : std::ldexp(1, -std::ilogb(peaks.of_col(v)) / 2);
      row_scale_[v] *= rows[v];
      col_scale_[v] *= cols[v];
    }
    rescale(a, rows, cols);
    peaks.find(a);
  }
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
  rescale(g, col_scale_, row_scale_);
}

void Scaling::unscale_lesser(PairValues& k, double unit) const {
  rescale(k, col_scale_, col_scale_);
  if (unit == 1) return;
  for (PairValue& value : k) value = {value.below * unit, value.above * unit};
}

}  // namespace findgf::engine
