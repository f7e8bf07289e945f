#include "blocks/lane_outputs.hpp"

#include "engine/factorisation.hpp"

namespace findgf::blocks {
namespace {

using dense::Term;

/// An error that comes down from a front is multiplied from both sides, and a residual sees one of those. So
/// the larger a lane's multipliers, the smaller its residuals have to be.
double good_residual(double growth) {
  return engine::good_reduced_residual / std::max(1.0, growth);
}

}  // namespace

LaneOutputs::LaneOutputs(const LaneGroup& group, LaneSource a, std::span<const Sigma> sigmas,
                         std::span<const Results> results, bool outgrow_cache)
    : group_(group), a_(a), sigmas_(sigmas), results_(results), outgrow_cache_(outgrow_cache) {
  for (const Sigma& sigma : sigmas) parts_ += static_cast<int>(sigma.parts.size());
  by_row_ = LaneBuffer(group, static_cast<int>(group.plan.rows.size()), first_part + parts_);
  room_ = LaneBuffer(group, group.plan.widest, 2 * group.plan.widest);
  largest_terms_.resize(std::size_t(1 + parts_) * group.layout.lanes());
  const Complex minus_one = -1;
  group.kernels.zero_lanes(by_row_);
  group.kernels.load_lanes(by_row_.block(0, sum, by_row_.rows, 1), {&minus_one, by_row_.rows, 1},
                           group.energies, {});
}

void LaneOutputs::hand_over(std::size_t result, int slot, const LaneMatrix& values, Complex factor) const {
  for (const Strided<Complex>& block : results_[result][slot])
    group_.kernels.store_lanes(block.from_energy(group_.first), values, group_.energies, factor,
                               outgrow_cache_);
}

void LaneOutputs::read_block(int slot, int row, int col, std::span<const LaneMatrix> fronts) {
  const dense::BlockKernels& kernels = group_.kernels;
  const BlockPlan::Node& down = group_.plan.row_node(slot);
  const int rows = down.width;
  const int cols = group_.plan.col_node(slot).width;
  const auto own = [&](int m) { return fronts[m].block(row, col, rows, cols); };
  const auto across = [&](int m) { return fronts[m].block(col, row, cols, rows).transposed(); };
  const auto kept = [&](int column, int count = 1) {
    return by_row_.block(down.local_row, column, rows, count);
  };
  const auto terms = [&](int m) { return largest_terms_.data() + m * group_.layout.lanes(); };

  const LaneMatrix a = room_.block(0, 0, rows, cols);
  const LaneMatrix other = room_.block(0, cols, rows, cols);
  a_.load(group_, a, slot, /*accumulate=*/false);
  kernels.add_lane_sums(kept(sum, 2), a, across(0), Term::product, terms(0));
  if (row == col) kernels.mix_lanes(kept(diagonal), own(0).diagonal(), {});
  hand_over(0, slot, own(0), 1);
  int m = 0;
  for (std::size_t index = 0; index < sigmas_.size(); ++index) {
    const auto& [parts, phases] = sigmas_[index];
    for (const LaneSource& part : parts) {
      const LaneMatrix sums = kept(first_part + m++);
      kernels.add_lane_sums(sums, a, across(m), Term::product, terms(m));
      if (!part.has(slot / 2)) continue;
      part.load(group_, other, slot, /*accumulate=*/false);
      kernels.add_lane_sums(sums, other, own(0), Term::minus_conjugate_product, terms(m));
    }
    if (parts.size() == 1) {
      hand_over(index + 1, slot, own(m), phases[0]);
    } else {
      kernels.mix_lanes(other, own(m - 1), {phases[0]});
      kernels.mix_lanes(other, own(m), {phases[1], false, true});
      hand_over(index + 1, slot, other, 1);
    }
  }
}

void LaneOutputs::expect(const analysis::Step& step) const {
  for (const analysis::Entry& entry : step.outputs()) {
    for (const int slot : {2 * entry.pair, 2 * entry.pair + 1}) {
      group_.prefetch((*a_.inputs)[slot]);
      if (outgrow_cache_) continue;
      for (const Results& results : results_) group_.prefetch(results[slot]);
    }
  }
}

void LaneOutputs::read(const analysis::Step& step, std::span<const LaneMatrix> fronts) {
  for (const auto& [pair, row, col] : step.outputs()) {
    read_block(2 * pair, row, col, fronts);
    if (row != col) read_block(2 * pair + 1, col, row, fronts);
  }
}

std::vector<double> LaneOutputs::residuals(std::span<const double> growth) {
  const int lanes = group_.layout.lanes();
  const auto column = [&](int index) { return by_row_.block(0, index, by_row_.rows, 1); };
  const auto largest_in = [&](int index) {
    std::vector<double> largest(lanes);
    group_.kernels.raise_lanes(column(index), largest.data());
    return largest;
  };
  std::vector<double> result = largest_in(sum);
  const auto require = [&](const std::vector<double>& values, auto bound) {
    for (int lane = 0; lane < lanes; ++lane) {
      if (!(values[lane] <= bound(lane) && std::isfinite(values[lane])))
        result[lane] = std::numeric_limits<double>::infinity();
    }
  };
  require(result, [&](int lane) { return good_residual(growth[lane]); });
  for (int m = 1; m <= parts_; ++m) {
    require(largest_in(first_part + m - 1), [&](int lane) {
      // Nearer to underflow, G< needs the unit that the engine gives it.
      constexpr double least_term = 1e-270;
      const double term = largest_terms_[m * lanes + lane];
      return term > 0 && term < least_term ? -1 : good_residual(growth[lane]) * term;
    });
  }
  std::vector<double> scaled_diagonal(lanes);
  group_.kernels.add_lane_sums(column(sum), column(peak_of_a), column(diagonal), Term::product,
                               scaled_diagonal.data());
  require(scaled_diagonal, [](int) { return engine::resonant; });
  return result;
}

}  // namespace findgf::blocks
