#include "blocks/tiles.hpp"

namespace findgf::blocks {

void TileScales::apply(const Bench& bench, const Tile& tile, Side side, const Matrix& values) const {
  if (rows != nullptr) {
    bench.kernels.scale(values, (side == Side::own ? rows : cols) + tile.local_row,
                        (side == Side::own ? cols : rows) + tile.local_col);
  }
  if (unit != 1) bench.kernels.mix(values, values, {unit});
}

void TiledMatrix::read_as_given(const Matrix& target, const Tile& tile, Side side) const {
  const auto blocks = inputs_[side == Side::own ? tile.slot : bench_.plan.opposite(tile.slot)];
  if (blocks.empty()) {
    for (double* plane : {target.re, target.im}) std::fill_n(plane, target.ld * target.cols, 0.0);
  }
  for (const Strided<const Complex>& block : blocks) {
    const bool adds = &block != blocks.data();
    const Matrix loaded = adds ? Bench::room(Bench::summand, tile) : target;
    bench_.kernels.load(
        loaded,
        (side == Side::own ? block : block.transposed()).block(tile.row, tile.col, tile.rows, tile.cols));
    if (adds) bench_.kernels.mix(target, loaded, {.accumulate = true});
  }
}

void TiledMatrix::read(const Matrix& target, const Tile& tile, Side side) const {
  read_as_given(target, tile, side);
  if (imposed) {
    const Matrix other = Bench::room(Bench::reflection, tile);
    read_as_given(other, tile, side == Side::own ? Side::across : Side::own);
    bench_.kernels.mix(target, target, {0.5});
    bench_.kernels.mix(target, other, half_reflected(*imposed));
  }
  scales.apply(bench_, tile, side, target);
}

}  // namespace findgf::blocks
