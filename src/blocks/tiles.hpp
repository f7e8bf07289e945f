#pragma once

// Blocks go between the caller's memory and the fronts a tile at a time, which stays in cache while it is
// checked, averaged and scaled.

#include "blocks/slots.hpp"
#include "dense/kernels.hpp"
#include "engine/survey.hpp"

namespace findgf::blocks {

using dense::Matrix;

/// A piece of a slot's block. It stands for the piece across the diagonal too.
struct Tile {
  int slot;
  int row;  ///< in the block, as is the next
  int col;
  int rows;
  int cols;
  int local_row;  ///< of its first row among the rank's, and of its first column
  int local_col;

  [[nodiscard]] bool is_diagonal() const { return local_row == local_col; }
  [[nodiscard]] Tile flipped(const BlockPlan& plan) const {
    return {plan.opposite(slot), col, row, cols, rows, local_col, local_row};
  }
};

/// Which of a tile's two pieces. The one across the diagonal is taken transposed, so both have one shape.
enum class Side { own, across };

inline constexpr int widest_tile = 96;

/// Calls visit(tile) for all of a slot's block, or for the lower half of a diagonal one.
template <class Visit>
void each_tile(const BlockPlan& plan, int slot, Visit visit) {
  const BlockPlan::Node& down = plan.row_node(slot);
  const BlockPlan::Node& along = plan.col_node(slot);
  const int height = dense::even_part(down.width, widest_tile, 8);
  const int width = dense::even_part(along.width, widest_tile, 8);
  for (int row = 0; row < down.width; row += height) {
    for (int col = 0; col < (plan.opposite(slot) == slot ? row + 1 : along.width); col += width) {
      visit(Tile{slot, row, col, std::min(height, down.width - row), std::min(width, along.width - col),
                 down.local_row + row, along.local_row + col});
    }
  }
}

/// The kernels, and the calling thread's room for some tiles.
class Bench {
 public:
  /// The first four have the place after them too, for a tile's side across.
  enum Place { given = 0, retarded = 2, lesser = 4, part = 6, summand = 8, reflection, places };

  explicit Bench(const BlockPlan& block_plan) : plan(block_plan) {}

  [[nodiscard]] static Matrix room(Place place, const Tile& tile, Side side = Side::own) {
    double* first = dense::room_of_thread<Bench, places * 2 * plane>() +
                    (place + (side == Side::own ? 0 : 1)) * 2 * plane;
    return {first, first + plane, tile.rows, tile.cols, dense::padded(tile.rows)};
  }

  const BlockPlan& plan;
  const dense::BlockKernels& kernels = *dense::block_kernels().front();

 private:
  static constexpr std::ptrdiff_t plane = widest_tile * widest_tile + 24;
};

/// The scales of a matrix's rows and columns, by local row; or none.
struct TileScales {
  const double* rows = nullptr;
  const double* cols = nullptr;
  double unit = 1;  ///< a factor for all

  void apply(const Bench& bench, const Tile& tile, Side side, const Matrix& values) const;
};

/// One of the caller's matrices at one energy, as the engine is to see it.
class TiledMatrix {
 public:
  TiledMatrix(const Bench& bench, Inputs inputs) : bench_(bench), inputs_(std::move(inputs)) {}

  [[nodiscard]] bool has(int pair) const {
    return !inputs_[2 * pair].empty() || !inputs_[2 * pair + 1].empty();
  }
  [[nodiscard]] std::span<const Strided<const Complex>> blocks(int slot) const { return inputs_[slot]; }
  void read(const Matrix& target, const Tile& tile, Side side) const;
  /// The same, in the bench's place for what is given.
  [[nodiscard]] Matrix read(const Tile& tile, Side side) const {
    const Matrix target = Bench::room(Bench::given, tile, side);
    read(target, tile, side);
    return target;
  }

  std::optional<engine::Survey::Kind> imposed;
  TileScales scales;

 private:
  void read_as_given(const Matrix& target, const Tile& tile, Side side) const;

  const Bench& bench_;
  Inputs inputs_;
};

/// The share of the entry across the diagonal in an average that has this symmetry.
inline dense::Mix half_reflected(engine::Survey::Kind kind) {
  return {kind == engine::Survey::skew ? -0.5 : 0.5, kind != engine::Survey::symmetric, true};
}

}  // namespace findgf::blocks
