#include "engine/updates.hpp"

#include "engine/block_methods.hpp"

namespace findgf::engine {

Eliminated update_a(Algebra& algebra, const Step& step, const View& front, int candidates,
                    const EliminationRule& rule, std::vector<int>& position) {
  // Delayed nodes spoil the blocks' structure.
  if (rule.by_blocks && candidates == step.eliminated &&
      eliminate_by_blocks(algebra.kernels(), front, step, rule.merge, rule.pivots, rule.keep)) {
    return {candidates};
  }
  return {algebra.gauss_jordan(front, candidates, rule.pivots, rule.keep, position), rule.by_blocks};
}

void update_sigma(Algebra& algebra, const Step& step, const View& front, const View& multipliers,
                  SigmaShape shape, const View& columns) {
  const View& l = multipliers;
  const int s = l.cols;
  const int b = l.rows;
  algebra.copy(columns, front.block(0, 0, s + b, s), 1, Part::lower);
  const View r_ss = columns.block(0, 0, s, s);
  const View t = columns.block(s, 0, b, s);
  const View r_bs = front.block(s, 0, b, s);
  const View r_bb = front.block(s, s, b, b);
  algebra.mirror(r_ss, Form::hermitian);

  constexpr dense::Update subtract_lower = dense::subtract_from.lower_only();
  if (shape == SigmaShape::diagonal) {
    for (int j = 0; j < s; ++j) algebra.copy(t.block(0, j, b, 1), l.block(0, j, b, 1), -r_ss(j, j).real());
    algebra.kernels().count(std::int64_t{b} * s);
  } else if (shape == SigmaShape::full) {
    algebra.multiply(t, dense::subtract_from, l, r_ss);
    algebra.multiply(r_bb, subtract_lower, l, dense::plain, r_bs, dense::adjoint);
  } else {
    // R_BS has two blocks, which overlap in the corners.
    if (shape == SigmaShape::joined_halves) algebra.multiply(t, dense::subtract_from, l, r_ss);
    const auto half = [&](int col, int cols, int row, int rows) {
      if (shape == SigmaShape::apart_halves) {
        algebra.multiply(t.block(0, col, b, cols), dense::subtract_from, l.block(0, col, b, cols),
                         r_ss.block(col, col, cols, cols));
      }
      algebra.multiply(r_bb.block(row, row, b - row, rows), subtract_lower, l.block(row, col, b - row, cols),
                       dense::plain, r_bs.block(row, col, rows, cols), dense::adjoint);
    };
    const analysis::Halves& halves = step.halves;
    half(0, halves.left_eliminated, 0, halves.left_kept + halves.corners);
    half(halves.left_eliminated, s - halves.left_eliminated, halves.left_kept, b - halves.left_kept);
  }
  algebra.multiply(r_bb, subtract_lower, t, dense::plain, l, dense::adjoint);
}

}  // namespace findgf::engine
