// ScaLAPACK has no symmetric indefinite factorisation and no threshold pivoting, so a shared front is
// eliminated a panel at a time. The panel is cut into a slice of rows for each rank of the process grid. All
// ranks choose its pivots side by side, each on its slice and a copy of the diagonal block, and then hand
// their slices of the update to the grid's rows and columns.

#include <utility>

#include "parallel/exchange.hpp"
#include "parallel/panel_vote.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::parallel::shared {
namespace {

using dense::Buffer;
using dense::Form;
using dense::Keep;
using dense::Matrix;

constexpr int widest = dense::KernelTable::widest_panel;
// F_BB gets the updates of so many panels at once.
constexpr int deferred_panels = 5;
constexpr int tries = 3;

/// The candidates that each panel takes. One that has failed goes on to the next panel, where its neighbours
/// have changed its pivot, and after that to the end of the queue.
class Candidates {
 public:
  Candidates(int count, int width) : width_(width), failures_(count), is_eliminated_(count) {
    queue_.reserve(std::size_t{tries} * count);
    queue_.resize(count);
    std::iota(queue_.begin(), queue_.end(), 0);
    panel_.reserve(width);
  }

  /// In ascending order; empty at the end.
  std::span<const int> next_panel() {
    std::size_t carried = 0;
    for (const int node : panel_) {
      if (is_eliminated(node) || ++failures_[node] == tries) continue;
      if (failures_[node] == 1 && 2 * static_cast<int>(carried) < width_) {
        panel_[carried++] = node;
      } else {
        queue_.push_back(node);
      }
    }
    panel_.resize(carried);
    while (std::ssize(panel_) < width_ && head_ < queue_.size()) panel_.push_back(queue_[head_++]);
    // A panel that has just failed as a whole would only do so again.
    if (!std::exchange(has_progressed_, false) && std::ssize(panel_) == std::ptrdiff_t(carried))
      panel_.clear();
    std::sort(panel_.begin(), panel_.end());
    return panel_;
  }

  void mark_swept(int node) {
    is_eliminated_[node] = has_progressed_ = true;
    while (is_eliminated(first_open_)) ++first_open_;
  }
  [[nodiscard]] bool is_eliminated(int node) const {
    return node < std::ssize(is_eliminated_) && is_eliminated_[node];
  }
  [[nodiscard]] int first_open() const { return first_open_; }

 private:
  int width_;
  std::vector<int> failures_;
  std::vector<bool> is_eliminated_;
  std::vector<int> queue_;
  std::size_t head_ = 0;
  std::vector<int> panel_;
  int first_open_ = 0;
  bool has_progressed_ = true;
};

/// A front's nodes from some first on, in a slice for each rank. A grid row's ranks divide its rows.
class Slices {
 public:
  /// A slice's rows are numbered from `top` on.
  Slices(const View& front, int top)
      : mine(1, longest(front)),
        mine_by_col(front.grid().cols(), longest(front)),
        rows(front.grid().cols(), front.local().rows),
        cols(front.grid().comm().size(), front.local().cols),
        front_(front),
        top_(top),
        rank_of_(front.rows) {}

  static int longest(const View& front) {
    return (front.rows / front.grid().rows() + front.layout.tile) / front.grid().cols() + 1;
  }

  void cut_from(int first) {
    const GridContext& grid = front_.grid();
    const int n = front_.rows;
    Axis down = front_.row_axis();
    for (down.mine = 0; down.mine < down.ranks; ++down.mine) {
      const int skipped = down.place(first);
      const std::int64_t count = down.place(n) - skipped;
      down.each_stored(first, n, [&](int node, int place) {
        rank_of_[node] =
            down.mine * grid.cols() + static_cast<int>((place - skipped) * std::int64_t{grid.cols()} / count);
      });
    }
    down = front_.row_axis();
    const Axis across = front_.col_axis();
    const auto each_mine = [&](auto visit) {
      int row = top_;
      down.each_stored(first, n, [&](int node, int) {
        if (rank_of_[node] == grid.comm().rank()) visit(node, row++);
      });
    };
    mine.assign([&](auto add) { each_mine([&](int node, int row) { add(0, row, node, 0); }); });
    mine_by_col.assign(
        [&](auto add) { each_mine([&](int node, int row) { add(across.owner(node), row, node, 0); }); });
    rows.assign([&](auto add) {
      down.each_stored(first, n,
                       [&](int node, int place) { add(rank_of_[node] % grid.cols(), place, node, 0); });
    });
    cols.assign([&](auto add) {
      across.each_stored(first, n, [&](int node, int place) { add(rank_of_[node], place, node, 0); });
    });
  }

  IndexGroups mine;         ///< this rank's slice
  IndexGroups mine_by_col;  ///< by the grid column that has each node's column
  IndexGroups rows;         ///< the front's local rows, by the grid column of their slice
  IndexGroups cols;         ///< its local columns, by the rank of their slice

 private:
  const View& front_;
  int top_;
  std::vector<int> rank_of_;
};

class SharedElimination {
 public:
  SharedElimination(Kernels& kernels, const View& front, int candidates, const dense::PivotRule& rule,
                    Keep keep)
      : kernels_(kernels),
        front_(front),
        local_(front.local()),
        grid_(front.grid()),
        rule_(rule),
        keep_(keep),
        width_(std::min(candidates, dense::even_part(candidates, widest, 4))),
        end_(candidates > width_ && !front.layout.is_for_scalapack() ? candidates : front.rows),
        candidates_(candidates, width_),
        slices_(front, width_),
        height_(width_ + Slices::longest(front)),
        fetched_(kernels.workspace(), height_, (is_general() ? 2 : 1) * width_, front.is_real()),
        diagonal_(2 * std::size_t(width_) * width_),
        open_(height_),
        left_(kernels.workspace(), local_.rows, held_depth(), front.is_real()),
        right_(kernels.workspace(), local_.cols, held_depth(), front.is_real()),
        vote_(kernels, grid_.comm(), rule, width_),
        exchange_(grid_.comm(), kernels.workspace(),
                  {std::size_t(width_) * (local_.rows + local_.cols + 2 * height_),
                   std::size_t(width_) * height_, 2 * std::size_t(grid_.comm().size()) + grid_.cols()}) {
    for (auto* lists : {&panel_rows_, &panel_cols_}) {
      lists->stored = IndexGroups(1, width_);
      lists->by_owner = IndexGroups(lists == &panel_rows_ ? grid_.rows() : grid_.cols(), width_);
    }
    pivots_ = IndexGroups(1, width_);
  }

  void run() {
    grid_.comm().agree();
    int cut_from = -front_.rows;
    for (panel_ = candidates_.next_panel(); !panel_.empty(); panel_ = candidates_.next_panel()) {
      // Rows that are eliminated and not kept drop out, and the slices follow them now and then.
      if (8 * (first_row() - cut_from) >= front_.rows) slices_.cut_from(cut_from = first_row());
      fetch_panel();
      const int first = first_row();
      const dense::PivotPanel& chosen = choose_pivots();
      if (chosen.size() == 0) continue;
      share_update(chosen, first);
      apply_update(chosen.size());
    }
    apply_deferred();
  }

  [[nodiscard]] bool is_eliminated(int node) const { return candidates_.is_eliminated(node); }

 private:
  /// The panel's nodes along one axis of the front.
  struct PanelLists {
    IndexGroups stored;    // their local places
    IndexGroups by_owner;  // their places in the panel

    void assign(std::span<const int> panel, const Axis& axis) {
      stored.assign([&](auto add) {
        for (const int node : panel) {
          if (axis.owner(node) == axis.mine) add(0, axis.place(node), node, 0);
        }
      });
      by_owner.assign([&](auto add) {
        for (int k = 0; k < std::ssize(panel); ++k) add(axis.owner(panel[k]), k, panel[k], 0);
      });
    }
  };

  [[nodiscard]] bool is_general() const { return rule_.form == Form::general; }
  [[nodiscard]] int held_depth() const { return (end_ < front_.rows ? deferred_panels : 1) * width_; }
  [[nodiscard]] int first_row() const { return keep_ == Keep::schur ? candidates_.first_open() : 0; }
  [[nodiscard]] int rank_at(int row, int col) const { return row * grid_.cols() + col; }
  [[nodiscard]] Matrix fetched_columns() const { return fetched_.block(0, 0, height_, std::ssize(panel_)); }
  /// Transposed. Of a symmetric front they are the part of the columns above the diagonal.
  [[nodiscard]] Matrix fetched_rows() const {
    return fetched_.block(0, is_general() ? width_ : 0, height_, std::ssize(panel_));
  }

  void fetch_panel() {
    panel_rows_.assign(panel_, front_.row_axis());
    panel_cols_.assign(panel_, front_.col_axis());
    const int n = front_.rows;
    const Triangle triangle = is_general() ? Triangle::whole : Triangle::lower;
    const auto of_columns = [&](const Indices& nodes, const Indices& panel) {
      return Submatrix{nodes.between(first_row(), n), panel, triangle};
    };
    const auto of_rows = [&](const Indices& panel, const Indices& nodes) {
      return Submatrix{panel, nodes.between(first_row(), is_general() ? n : panel_.back()), triangle};
    };
    exchange_.end_round();
    for (int rank = 0; rank < grid_.comm().size(); ++rank)
      exchange_.send(local_, of_rows(panel_rows_.stored[0], slices_.cols[rank]), {rank});
    for (int col = 0; col < grid_.cols(); ++col)
      exchange_.send(local_, of_columns(slices_.rows[col], panel_cols_.stored[0]),
                     {rank_at(grid_.my_row(), col)});
    kernels_.fill_zero(fetched_);
    fetch_diagonal_block();
    const Landing turned{is_general() ? dense::transposed : dense::reflection(rule_.form)};
    for (int rank = 0; rank < grid_.comm().size(); ++rank) {
      exchange_.receive(
          fetched_rows(),
          of_rows(panel_rows_.by_owner[rank / grid_.cols()], slices_.mine_by_col[rank % grid_.cols()]), rank,
          front_.is_real(), turned);
    }
    for (int col = 0; col < grid_.cols(); ++col) {
      exchange_.receive(fetched_columns(), of_columns(slices_.mine[0], panel_cols_.by_owner[col]),
                        rank_at(grid_.my_row(), col), front_.is_real());
    }
  }

  void fetch_diagonal_block() {
    const int size = static_cast<int>(panel_.size());
    const std::span numbers = std::span(diagonal_).first(std::size_t(front_.is_real() ? 1 : 2) * size * size);
    std::fill(numbers.begin(), numbers.end(), 0);
    const Matrix block{numbers.data(), front_.is_real() ? nullptr : numbers.data() + size * size, size, size,
                       size};
    const Indices rows = panel_rows_.by_owner[grid_.my_row()];
    const Indices cols = panel_cols_.by_owner[grid_.my_col()];
    for (int j = 0; j < cols.size(); ++j) {
      for (int i = 0; i < rows.size(); ++i) {
        if (is_general() || rows.places[i] >= cols.places[j])
          block.set(rows.places[i], cols.places[j],
                    local_(panel_rows_.stored[0].places[i], panel_cols_.stored[0].places[j]));
      }
    }
    grid_.comm().reduce_unguarded(numbers, MPI_SUM);
    for (int j = 0; j < size; ++j) {
      for (int i = 0; i < size; ++i) {
        fetched_columns().set(i, j, block(i, j));
        if (is_general()) fetched_rows().set(j, i, block(i, j));
      }
    }
  }

  /// Calls visit(row, k) for the rows of this rank's slice that are row k of the diagonal block too.
  template <class Visit>
  void each_repeated_row(Visit visit) const {
    const Indices mine = slices_.mine[0].between(panel_.front(), panel_.back() + 1);
    for (int i = 0; i < mine.size(); ++i) {
      const auto found = std::lower_bound(panel_.begin(), panel_.end(), mine.from[i]);
      if (*found == mine.from[i]) visit(mine.places[i], static_cast<int>(found - panel_.begin()));
    }
  }

  const dense::PivotPanel& choose_pivots() {
    std::fill(open_.begin(), open_.end(), false);
    std::fill_n(open_.begin(), panel_.size(), true);
    const Indices mine = slices_.mine[0];
    for (int i = 0; i < mine.size(); ++i) open_[mine.places[i]] = !is_eliminated(mine.from[i]);
    each_repeated_row([&](int row, int) { open_[row] = false; });
    try {
      const dense::PivotPanel& chosen = vote_.choose(fetched_columns(), fetched_rows(), open_);
      for (const Matrix& factor : {chosen.left(), chosen.right()}) {
        each_repeated_row([&](int row, int k) {
          for (int j = 0; j < factor.cols; ++j) factor.set(row, j, factor(k, j));
        });
      }
      for (int k = 0; k < std::ssize(panel_); ++k) {
        if (!chosen.is_open(k)) candidates_.mark_swept(panel_[k]);
      }
      kernels_.pivots().add(chosen.tally());
      return chosen;
    } catch (const dense::SingularPivot& singular) {
      throw dense::SingularPivot{panel_[singular.index]};
    }
  }

  [[nodiscard]] int corner() const { return keep_ == Keep::inverse ? 0 : candidates_.first_open(); }

  void share_update(const dense::PivotPanel& chosen, int first) {
    const int n = front_.rows;
    const int depth = chosen.size();
    if (held_ + depth > held_depth()) apply_deferred();
    pivots_.assign([&](auto add) {
      for (int k = 0; k < depth; ++k) add(0, k, 0, 0);
    });
    const auto of_left = [&](const Indices& nodes) {
      return Submatrix{nodes.between(corner(), n), pivots_[0]};
    };
    const auto of_right = [&](const Indices& nodes) {
      return Submatrix{nodes.between(first, n), pivots_[0]};
    };
    exchange_.end_round();
    exchange_.send(chosen.left(), of_left(slices_.mine[0]), Recipients::grid_row(grid_, grid_.my_row()));
    for (int col = 0; col < grid_.cols(); ++col)
      exchange_.send(chosen.right(), of_right(slices_.mine_by_col[col]), Recipients::grid_col(grid_, col));
    clear_swept();
    for (int col = 0; col < grid_.cols(); ++col) {
      exchange_.receive(left_.block(0, held_, local_.rows, depth), of_left(slices_.rows[col]),
                        rank_at(grid_.my_row(), col), front_.is_real());
    }
    for (int rank = 0; rank < grid_.comm().size(); ++rank)
      exchange_.receive(right_.block(0, held_, local_.cols, depth), of_right(slices_.cols[rank]), rank,
                        front_.is_real());
  }

  /// The update is meant for a front in which the pivots' rows and columns are zero.
  void clear_swept() const {
    const Indices cols = panel_cols_.stored[0];
    for (int j = 0; j < cols.size(); ++j) {
      if (is_eliminated(cols.from[j])) kernels_.fill_zero(local_.block(0, cols.places[j], local_.rows, 1));
    }
    const Indices rows = panel_rows_.stored[0];
    const Axis across = front_.col_axis();
    const int end = is_general() ? local_.cols : across.place(panel_.back());
    for (int j = across.place(keep_ == Keep::schur ? corner() : 0); j < end; ++j) {
      for (int i = 0; i < rows.size(); ++i) {
        if (is_eliminated(rows.from[i])) local_.set(rows.places[i], j, 0);
      }
    }
  }

  void apply_update(int depth) {
    const int n = front_.rows;
    const int first = corner();
    const auto subtract = [&](int row, int row_end, int col, int col_end, bool lower) {
      subtract_held(front_.block(row, col, row_end - row, col_end - col), held_, depth, lower);
    };
    subtract(first, n, first, end_, !is_general());
    if (keep_ == Keep::multipliers) subtract(first, n, 0, first, /*lower=*/false);
    if (end_ == n) return;
    if (is_general()) subtract(first, end_, end_, n, /*lower=*/false);
    held_ += depth;
  }

  void apply_deferred() {
    const int b = front_.rows - end_;
    subtract_held(front_.block(end_, end_, b, b), 0, std::exchange(held_, 0), !is_general());
  }

  /// target −= left·rightᵀ, over `depth` of the pivots that are held.
  void subtract_held(const View& target, int first, int depth, bool lower) {
    if (target.empty() || depth == 0) return;
    const Matrix part = target.local();
    const Matrix left =
        left_.block(front_.row_axis().place(target.row0 - front_.row0), first, part.rows, depth);
    const Matrix right =
        right_.block(front_.col_axis().place(target.col0 - front_.col0), first, part.cols, depth);
    const dense::Update update = dense::subtract_from.lower_if(lower);
    if (!front_.layout.is_for_scalapack())
      return kernels_.multiply(part, local_update(target, update), left, dense::plain, right,
                               dense::transposed);
    const OwningMatrix x(kernels_.workspace(),
                         {target.rows, depth, target.layout, target.is_real(), target.row0, 0});
    const OwningMatrix y(kernels_.workspace(),
                         {depth, target.cols, target.layout, target.is_real(), 0, target.col0});
    x.col_axis().each_stored(0, depth, [&](int k, int place) {
      kernels_.copy(x.local().block(0, place, part.rows, 1), left.block(0, k, part.rows, 1));
    });
    y.row_axis().each_stored(0, depth, [&, local = y.local()](int k, int place) {
      for (int j = 0; j < part.cols; ++j) local.set(place, j, right(j, k));
    });
    multiply(kernels_, target, update, x, dense::plain, y, dense::plain);
  }

  Kernels& kernels_;
  const View& front_;
  Matrix local_;
  const GridContext& grid_;
  dense::PivotRule rule_;
  Keep keep_;
  int width_;
  int end_;  // of the columns that are kept up to date
  Candidates candidates_;
  Slices slices_;
  int height_;      // of a slice, under the diagonal block
  Buffer fetched_;  // the panel's columns on those rows, and the rows of a general front
  std::vector<double> diagonal_;
  std::vector<bool> open_;
  Buffer left_;  // the update, on this rank's rows and on its columns
  Buffer right_;
  int held_ = 0;
  PanelVote vote_;
  Exchange exchange_;
  std::span<const int> panel_;
  PanelLists panel_rows_;
  PanelLists panel_cols_;
  IndexGroups pivots_;
};

}  // namespace

int gauss_jordan(Kernels& kernels, const View& front, int candidates, const dense::PivotRule& rule, Keep keep,
                 std::vector<int>& position) {
  position.clear();
  if (candidates == 0) return 0;
  int eliminated_count = 0;
  {
    SharedElimination state(kernels, front, candidates, rule, keep);
    state.run();
    eliminated_count = dense::eliminated_first(
        candidates, [&](int node) { return state.is_eliminated(node); }, position);
  }
  if (position.empty()) return eliminated_count;
  std::vector<IndexRun> runs;
  for (int k = 0; k < candidates; ++k) runs.push_back({k, position[k], 1});
  runs.push_back({candidates, candidates, front.rows - candidates});
  const MappedBlock itself(front, runs);
  assemble(kernels, front, {&itself, 1}, rule.form);
  return eliminated_count;
}

}  // namespace findgf::parallel::shared
