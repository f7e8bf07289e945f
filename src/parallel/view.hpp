#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "dense/arena.hpp"
#include "parallel/grid.hpp"

namespace findgf::parallel {

using dense::Complex;
using dense::Run;

/// One dimension of a block-cyclic distribution, for a view that starts at `offset` in its matrix.
struct Axis {
  int ranks = 1;
  int tile = 1;
  int offset = 0;
  int mine = 0;

  [[nodiscard]] int owner(int index) const { return (index + offset) / tile % ranks; }
  /// How many indices before this one are stored here, which is its place if it is stored here too.
  [[nodiscard]] int local(int index) const {
    const int round = tile * ranks;
    const int at = index + offset;
    return at / round * tile + std::clamp(at % round - mine * tile, 0, tile);
  }
  [[nodiscard]] int global(int place) const {
    return (place / tile * ranks + mine) * tile + place % tile - offset;
  }
};

/// A matrix or a block of one. On one rank it is a dense::Matrix. If shared, `re` is this rank's part of the
/// whole matrix, interleaved as ScaLAPACK wants it, and `ld` counts complex numbers.
struct View : dense::Matrix {
  Layout layout{};
  int col_tile = 1;
  int row0 = 0;
  int col0 = 0;

  [[nodiscard]] bool is_shared() const { return layout.is_shared(); }
  [[nodiscard]] const Grid& grid() const { return *layout.grid; }

  [[nodiscard]] View block(int row, int col, int row_count, int col_count) const {
    if (!is_shared()) return {Matrix::block(row, col, row_count, col_count)};
    return {{re, im, row_count, col_count, ld}, layout, col_tile, row0 + row, col0 + col};
  }

  [[nodiscard]] Axis row_axis() const {
    return is_shared() ? Axis{grid().rows(), layout.tile, row0, grid().my_row()} : Axis{};
  }
  [[nodiscard]] Axis col_axis() const {
    return is_shared() ? Axis{grid().cols(), col_tile, col0, grid().my_col()} : Axis{};
  }

  // By places in this rank's part.
  [[nodiscard]] Complex* part() const { return reinterpret_cast<Complex*>(re); }
  [[nodiscard]] Complex load(int i, int j) const { return is_shared() ? part()[i + j * ld] : (*this)(i, j); }
  void store(int i, int j, Complex value) const {
    if (!is_shared()) return set(i, j, value);
    part()[i + j * ld] = value;
  }

  /// Calls visit(entry, row, col) for the entries of a shared view that are stored here.
  template <class Visit>
  void each_stored(Visit visit) const {
    const Axis down = row_axis();
    const Axis across = col_axis();
    const int first = down.local(0);
    std::vector<int> row_of(down.local(rows) - first);
    for (std::size_t i = 0; i < row_of.size(); ++i) row_of[i] = down.global(first + static_cast<int>(i));
    for (int j = across.local(0); j < across.local(cols); ++j) {
      Complex* entry = part() + first + j * ld;
      const int col = across.global(j);
      for (const int row : row_of) visit(*entry++, row, col);
    }
  }

  [[nodiscard]] std::array<int, 9> descriptor() const {
    return {1, grid().context(), row0 + rows, col0 + cols, layout.tile, col_tile, 0, 0, static_cast<int>(ld)};
  }
};

/// A view's shape and the doubles that it needs, before it has an address.
class Blueprint {
 public:
  Blueprint(int rows, int cols, Layout layout, bool real = false, int col_tile = 0)
      : view_{{nullptr, nullptr, rows, cols, 0}, layout, col_tile > 0 ? col_tile : layout.tile}, real_(real) {
    if (layout.is_shared()) {
      view_.ld = std::max(1, view_.row_axis().local(rows));
      // The spare column is for OpenBLAS's zgemv, which reads one element too many.
      plane_ = view_.ld * (view_.col_axis().local(cols) + 1);
      real_ = false;
    } else {
      view_.ld = dense::padded(rows);
      plane_ = view_.ld * cols + 8;
    }
  }

  /// No padding, for a matrix that is kept long and is only an operand.
  Blueprint& tight() {
    if (view_.is_shared() || view_.rows >= 256 || view_.rows % 64 == 0) return *this;
    view_.ld = std::max(1, view_.rows);
    plane_ = view_.ld * view_.cols;
    return *this;
  }

  [[nodiscard]] std::size_t doubles() const { return real_ ? plane_ : 2 * plane_; }
  [[nodiscard]] const View& shape() const { return view_; }
  [[nodiscard]] View at(double* data) const {
    View view = view_;
    view.re = data;
    if (!real_) view.im = data + (view.is_shared() ? 1 : plane_);
    return view;
  }

 private:
  View view_;
  std::size_t plane_ = 0;
  bool real_;
};

/// A view with its storage. The values start undefined. If shared, making one is collective.
class Stored : public View {
 public:
  Stored() = default;
  Stored(dense::Arena& arena, const Blueprint& blueprint) {
    const auto take = [&] { lease_ = arena.lease(blueprint.doubles()); };
    if (blueprint.shape().is_shared()) {
      blueprint.shape().grid().comm().together(take);
    } else {
      take();
    }
    static_cast<View&>(*this) = blueprint.at(lease_.data());
  }
  /// Takes storage that is the rank's own business.
  Stored(dense::Arena::Lease lease, const Blueprint& blueprint)
      : View(blueprint.at(lease.data())), lease_(std::move(lease)) {}

  /// Gives the storage back, after which the view must not be used.
  void release() { lease_ = {}; }

 private:
  dense::Arena::Lease lease_;
};

/// This rank's places along `here`, grouped by who holds their counterparts along `there`. Indices go from
/// each run's `from` to its `to`, and `sending` says that this rank is at the `from` end.
inline std::vector<std::vector<int>> places_by_peer(std::span<const Run> runs, const Axis& here,
                                                    const Axis& there, bool sending) {
  std::vector<std::vector<int>> places(there.ranks);
  for (const Run& run : runs) {
    for (int k = 0; k < run.length; ++k) {
      const int mine = (sending ? run.from : run.to) + k;
      const int theirs = (sending ? run.to : run.from) + k;
      if (here.owner(mine) == here.mine) places[there.owner(theirs)].push_back(here.local(mine));
    }
  }
  return places;
}

}  // namespace findgf::parallel
