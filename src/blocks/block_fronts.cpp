#include "blocks/block_fronts.hpp"

namespace findgf::blocks {
namespace {

/// Adds weight·read(tile) for each of a step's tiles that the matrix has and the form stores.
template <class Read>
void add_tiles(const Bench& bench, const TiledMatrix& matrix, const Step& step, const StepFactor& factor,
               const View& front, Form form, Complex weight, Read read) {
  const auto each_piece = [&](auto visit) {
    each_tile(bench.plan, step.entries, factor, [&](const Tile& tile, int row, int col) {
      if (!matrix.has(tile.slot / 2)) return;
      visit(read(tile), row, col);
      if (form == Form::general && row != col) visit(read(tile.flipped(bench.plan)), col, row);
    });
  };
  if (!is_scattered(factor, front)) {
    return each_piece([&](const Matrix& values, int row, int col) {
      bench.kernels.mix(front.block(row, col, values.rows, values.cols), values, {weight, false, true});
    });
  }
  engine::Algebra::add_entries(front, [&](auto add) {
    each_piece([&](const Matrix& values, int row, int col) {
      for (int j = 0; j < values.cols; ++j) {
        for (int i = form != Form::general && row == col ? j : 0; i < values.rows; ++i) {
          const int down = place_of(factor, row + i);
          const int along = place_of(factor, col + j);
          const Complex value = dense::times(weight, values(i, j));
          form == Form::general || down >= along ? add(down, along, value)
                                                 : add(along, down, dense::reflected(value, form));
        }
      }
    });
  });
}

}  // namespace

bool BlocksOfA::are_real(const Step& step) const {
  return std::ranges::all_of(step.entries,
                             [&](const analysis::Entry& entry) { return is_real_[entry.pair] != 0; });
}

void BlocksOfA::add(const Step& step, const StepFactor& factor, const View& front, Form form) const {
  add_tiles(bench_, a_, step, factor, front, form, 1,
            [&](const Tile& tile) { return a_.read(tile, Side::own); });
}

engine::EntriesOfSigma::Own BlocksOfSigma::own(const Step& step) const {
  const auto is_there = [&](const analysis::Entry& entry) { return sigma_.has(entry.pair); };
  return std::ranges::any_of(step.entries, is_there) ? Own::full : Own::zero;
}

void BlocksOfSigma::add(const Step& step, const StepFactor& factor, const View& front) const {
  // The part is (Σ + phase² Σ†) / (2 phase).
  const Complex weight = std::conj(phase_) * (is_only_part_ ? 1 : 0.5);
  add_tiles(bench_, sigma_, step, factor, front, Form::hermitian, weight, [&](const Tile& tile) {
    const Matrix values = sigma_.read(tile, Side::own);
    if (!is_only_part_)
      bench_.kernels.mix(values, sigma_.read(tile, Side::across), {phase_ * phase_, true, true});
    return values;
  });
}

}  // namespace findgf::blocks
