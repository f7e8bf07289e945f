#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "dense/arena.hpp"
#include "parallel/grid_context.hpp"

namespace findgf::parallel {

using dense::Complex;
using dense::ExtendAddMap;
using dense::IndexRun;

/// One dimension of a block-cyclic distribution, for a view that starts at `offset` in its matrix.
struct Axis {
  int ranks = 1;
  int tile = 1;
  int offset = 0;
  int mine = 0;

  [[nodiscard]] int owner(int index) const {
    return (tile == 1 ? index + offset : (index + offset) / tile) % ranks;
  }
  /// How many of the view's indices before this one are stored here, which is its place if it is too.
  [[nodiscard]] int place(int index) const { return stored_before(index + offset) - stored_before(offset); }
  [[nodiscard]] int stored_before(int at) const {
    const int round = tile * ranks;
    return at / round * tile + std::clamp(at % round - mine * tile, 0, tile);
  }
  /// The offset at which a new matrix has the same owners.
  [[nodiscard]] int alignment() const { return offset % (tile * ranks); }

  /// Calls visit(index, place) for the indices in [first, end) that are stored here.
  template <class Visit>
  void each_stored(int first, int end, Visit visit) const {
    const int start = stored_before(first + offset);
    int index = (start / tile * ranks + mine) * tile + start % tile - offset;
    for (int at = start - stored_before(offset), within = start % tile; index < end; ++at, ++index) {
      visit(index, at);
      if (++within < tile) continue;
      within = 0;
      index += (ranks - 1) * tile;
    }
  }
};

/// A matrix or a block of one. On one rank it is a dense::Matrix. If shared, the planes are this rank's part
/// of the whole matrix, and local() is its part of the view.
struct View : dense::Matrix {
  Layout layout{};
  int row0 = 0;
  int col0 = 0;

  [[nodiscard]] bool is_shared() const { return layout.is_shared(); }
  [[nodiscard]] const GridContext& grid() const { return *layout.grid; }

  [[nodiscard]] View block(int row, int col, int row_count, int col_count) const {
    assert(row + row_count <= rows && col + col_count <= cols);
    if (!is_shared()) return {Matrix::block(row, col, row_count, col_count)};
    return {{re, im, row_count, col_count, ld}, layout, row0 + row, col0 + col};
  }

  [[nodiscard]] Axis row_axis() const {
    return is_shared() ? Axis{grid().rows(), layout.tile, row0, grid().my_row()} : Axis{};
  }
  [[nodiscard]] Axis col_axis() const {
    return is_shared() ? Axis{grid().cols(), layout.tile, col0, grid().my_col()} : Axis{};
  }

  [[nodiscard]] dense::Matrix local() const {
    const Axis down = row_axis();
    const Axis across = col_axis();
    return Matrix::block(down.stored_before(row0), across.stored_before(col0), down.place(rows),
                         across.place(cols));
  }
};

/// A view's shape and the doubles that it needs, before it has an address.
class Descriptor {
 public:
  /// A shared matrix is distributed as if it began at (row0, col0) of a larger one.
  Descriptor(int rows, int cols, Layout layout, bool real = false, int row0 = 0, int col0 = 0)
      : view_{{nullptr, nullptr, rows, cols, 0}, layout}, real_(real) {
    if (layout.is_shared()) {
      view_.row0 = Axis{layout.grid->rows(), layout.tile, row0}.alignment();
      view_.col0 = Axis{layout.grid->cols(), layout.tile, col0}.alignment();
      rows = std::max(1, view_.row_axis().stored_before(view_.row0 + rows));
      cols = view_.col_axis().stored_before(view_.col0 + cols);
    }
    view_.ld = dense::padded(rows);
    plane_ = view_.ld * cols + 8;
  }

  /// For a copy of `view` that needs no messages.
  static Descriptor like(const View& view) {
    return {view.rows, view.cols, view.layout, view.is_real(), view.row0, view.col0};
  }

  /// For a front whose block from (row, col) on is distributed like a new matrix.
  static Descriptor aligned_at(int rows, int cols, Layout layout, int row, int col) {
    const int round = layout.is_shared() ? layout.tile * layout.grid->comm().size() : 1;
    return {rows, cols, layout, false, round - row % round, round - col % round};
  }

  /// No padding, for a matrix that is kept long and is only an operand.
  Descriptor& tight() {
    if (view_.is_shared() || view_.rows >= 256 || view_.rows % 64 == 0) return *this;
    view_.ld = std::max(1, view_.rows);
    plane_ = view_.ld * view_.cols;
    return *this;
  }

  [[nodiscard]] std::size_t doubles() const { return real_ ? plane_ : 2 * plane_; }
  [[nodiscard]] View at(double* data) const {
    View view = view_;
    view.re = data;
    if (!real_) view.im = data + plane_;
    return view;
  }

 private:
  View view_;
  std::size_t plane_ = 0;
  bool real_;
};

/// A view with its storage. The values start undefined.
class OwningMatrix : public View {
 public:
  OwningMatrix() = default;
  OwningMatrix(dense::Arena& arena, const Descriptor& descriptor)
      : lease_(arena.lease(descriptor.doubles())) {
    static_cast<View&>(*this) = descriptor.at(lease_.data());
  }

  /// Gives the storage back, after which the view must not be used.
  void release() { lease_ = {}; }

 private:
  dense::Arena::Lease lease_;
};

/// How a matrix is distributed to a process grid, which this rank need not be in. Rank process grid.first + k
/// has part k.
struct Distribution {
  ProcessGrid process_grid;
  int rows = 0;
  int cols = 0;
  int row0 = 0;
  int col0 = 0;
  bool real = false;

  static Distribution of(const View& view, const ProcessGrid& process_grid) {
    return {process_grid, view.rows, view.cols, view.row0, view.col0, view.is_real()};
  }
  [[nodiscard]] Axis row_axis(int part) const {
    return {process_grid.rows, process_grid.block, row0, part / process_grid.cols};
  }
  [[nodiscard]] Axis col_axis(int part) const {
    return {process_grid.cols, process_grid.block, col0, part % process_grid.cols};
  }
  [[nodiscard]] Descriptor descriptor(int part) const {
    return {row_axis(part).place(rows), col_axis(part).place(cols), {}, real};
  }
};

/// A matrix that is distributed to one process grid, while another holds its parts: see
/// ProcessGrid::stand_in().
struct Parts {
  Distribution distribution;
  std::vector<OwningMatrix> held;  ///< by this rank, in the order of their owners
};

}  // namespace findgf::parallel
