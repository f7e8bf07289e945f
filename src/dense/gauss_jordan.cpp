#include "dense/gauss_jordan.hpp"

#include <algorithm>
#include <numeric>

namespace findgf::dense {
namespace {

// Eliminating one node changes the others' pivots, so a node that failed is worth a few more tries.
constexpr int passes = 3;
// A larger block no longer stays in the second-level cache.
constexpr int cached_rows = 128;
// Up to so many entries, the candidates' columns stay in the first-level cache.
constexpr int fused_entries = 1400;
static_assert(fused_entries <= KernelTable::widest_panel * KernelTable::widest_panel);
// A panel that is whole tiles wide leaves its products no ragged edge.
constexpr int product_tile = 4;

/// Exchanges nodes i < j of a front.
void exchange(const Matrix& front, Form form, int i, int j) {
  const auto swap = [&](int row, int col, int other_row, int other_col, bool conjugate) {
    const Complex x = front(row, col);
    const Complex y = front(other_row, other_col);
    front.set(row, col, conjugate ? std::conj(y) : y);
    front.set(other_row, other_col, conjugate ? std::conj(x) : x);
  };
  if (form == Form::general) {
    for (int k = 0; k < front.rows; ++k) swap(k, i, k, j, /*conjugate=*/false);
    for (int k = 0; k < front.rows; ++k) swap(i, k, j, k, /*conjugate=*/false);
    return;
  }
  const bool conjugate = form == Form::hermitian;
  for (int k = 0; k < i; ++k) swap(i, k, j, k, /*conjugate=*/false);
  for (int k = i + 1; k < j; ++k) swap(k, i, j, k, conjugate);
  for (int k = j + 1; k < front.rows; ++k) swap(k, i, k, j, /*conjugate=*/false);
  swap(i, i, j, j, /*conjugate=*/false);
  swap(j, i, j, i, conjugate);
}

/// Applies panels to what is kept of a front. No pivot looks at F_BB, so with several panels it gets theirs
/// all at once, in one pass over its memory.
class Updater {
 public:
  Updater(Kernels& kernels, const Matrix& front, int candidates, bool defers, Form form, Keep keep)
      : kernels_(kernels),
        front_(front),
        end_(defers ? candidates : front.rows),
        keep_(keep),
        update_(subtract_from.lower_if(form != Form::general)) {
    if (defers) deferred_ = Buffer(kernels.workspace(), front.rows - end_, 2 * candidates, front.is_real());
  }

  /// All nodes before `first` are eliminated.
  void apply(PivotPanel& panel, int first) {
    const int corner = keep_ == Keep::inverse ? 0 : first;
    const int n = front_.rows;
    const int depth = panel.size();
    const auto subtract = [&](int row, int row_end, int col, int col_end, Update update) {
      kernels_.multiply(front_.block(row, col, row_end - row, col_end - col), update,
                        panel.left().block(row, 0, row_end - row, depth), plain,
                        panel.right().block(col, 0, col_end - col, depth), transposed);
    };
    subtract(corner, n, corner, end_, update_);
    if (keep_ == Keep::multipliers) subtract(corner, n, 0, corner, subtract_from);
    if (end_ < n) {
      if (!update_.lower) subtract(corner, end_, end_, n, subtract_from);
      kernels_.copy(deferred_.block(0, held_, n - end_, depth), panel.left().block(end_, 0, n - end_, depth));
      kernels_.copy(deferred_.block(0, end_ + held_, n - end_, depth),
                    panel.right().block(end_, 0, n - end_, depth));
      held_ += depth;
    }
    panel.restart(keep_ == Keep::schur ? first : 0);
  }

  void finish() {
    if (held_ == 0) return;
    const int b = front_.rows - end_;
    kernels_.multiply(front_.block(end_, end_, b, b), update_, deferred_.block(0, 0, b, held_), plain,
                      deferred_.block(0, end_, b, held_), transposed);
  }

 private:
  Kernels& kernels_;
  const Matrix& front_;
  int end_;  // of the columns that are kept up to date
  Keep keep_;
  Update update_;
  Buffer deferred_;
  int held_ = 0;
};

/// Eliminates a small symmetric front's candidates for as long as each passes in its turn, which is nearly
/// always to the end, and returns how many.
int eliminate_in_order(Kernels& kernels, const Matrix& front, int candidates, double threshold) {
  const int n = front.rows;
  const int b = n - candidates;
  const Buffer held(kernels.workspace(), n, 2 * candidates, front.is_real());
  kernels.mirror(front.block(0, 0, candidates, candidates), Form::symmetric);
  const int eliminated_count = kernels.table().eliminate_columns(
      {front.block(0, 0, n, candidates), held.block(0, 0, n, candidates),
       held.block(0, candidates, n, candidates), threshold, negligible_pivot});
  kernels.count(std::int64_t{n} * (candidates - 1) * eliminated_count);
  for (int k = 0; k < eliminated_count; ++k) kernels.pivots().add(held(k, candidates + k));
  kernels.multiply(front.block(candidates, candidates, b, b), subtract_from.lower_only(),
                   held.block(candidates, 0, b, eliminated_count), plain,
                   held.block(candidates, candidates, b, eliminated_count), transposed);
  return eliminated_count;
}

}  // namespace

int panel_width(int rows) {
  return rows < 500 ? 24 : rows < 1200 ? 32 : KernelTable::widest_panel;
}

int eliminated_first(int candidates, const std::function<bool(int)>& is_eliminated,
                     std::vector<int>& position) {
  position.clear();
  int low = 0;
  int high = candidates;
  while (true) {
    while (low < high && is_eliminated(low)) ++low;
    while (low < high && !is_eliminated(high - 1)) --high;
    if (low == high) return low;
    if (position.empty()) {
      position.resize(candidates);
      std::iota(position.begin(), position.end(), 0);
    }
    std::swap(position[low++], position[--high]);
  }
}

int gauss_jordan(Kernels& kernels, const Matrix& front, int candidates, const PivotRule& rule, Keep keep,
                 std::vector<int>& position) {
  position.clear();
  int first = 0;
  if (rule.form == Form::symmetric && keep == Keep::inverse &&
      std::int64_t{front.rows} * candidates <= fused_entries) {
    first = eliminate_in_order(kernels, front, candidates, rule.threshold);
  }
  if (first == candidates) return candidates;
  const int width = std::min(candidates, even_part(candidates, panel_width(front.rows), product_tile));
  PivotPanel panel(kernels, front.block(0, 0, front.rows, candidates),
                   front.block(0, 0, candidates, front.rows), width + 1, rule);
  Updater updater(kernels, front, candidates, candidates > width && front.rows - candidates > cached_rows,
                  rule.form, keep);
  for (int k = 0; k < first; ++k) panel.close(k);
  bool progress = true;
  for (int pass = 0; pass < passes && progress; ++pass) {
    progress = false;
    for (int k = first; k < candidates; ++k) {
      while (panel.is_open(k)) {
        int run = 0;
        if (rule.form != Form::hermitian && panel.size() == 0) {
          while (run < width && k + run < candidates && panel.is_open(k + run)) ++run;
        }
        if ((run == 0 || panel.try_run(k, run) == 0) && !panel.try_pivot(k)) break;
        progress = true;
        while (first < candidates && !panel.is_open(first)) ++first;
        if (panel.size() >= width) updater.apply(panel, first);
      }
    }
  }
  if (panel.size() > 0) updater.apply(panel, first);
  updater.finish();
  kernels.pivots().add(panel.tally());
  if (first == candidates) return candidates;

  const int eliminated_count = eliminated_first(
      candidates, [&](int k) { return !panel.is_open(k); }, position);
  for (int k = 0; k < static_cast<int>(position.size()); ++k) {
    if (position[k] > k) exchange(front, rule.form, k, position[k]);
  }
  return eliminated_count;
}

}  // namespace findgf::dense
