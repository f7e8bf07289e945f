#include "dense/sweep.hpp"

#include <algorithm>
#include <numeric>

namespace findgf::dense {
namespace {

// Sweeping one node changes the others' pivots, so a node that failed is worth a few more tries.
constexpr int passes = 3;

/// Exchanges nodes i < j of a front.
void exchange(const Matrix& front, Form form, int i, int j) {
  const auto swap = [&](int row, int col, int other_row, int other_col, bool conjugate) {
    const Complex x = front(row, col);
    const Complex y = front(other_row, other_col);
    front.set(row, col, conjugate ? std::conj(y) : y);
    front.set(other_row, other_col, conjugate ? std::conj(x) : x);
  };
  if (form == Form::general) {
    for (int k = 0; k < front.rows; ++k) swap(k, i, k, j, false);
    for (int k = 0; k < front.rows; ++k) swap(i, k, j, k, false);
    return;
  }
  const bool conjugate = form == Form::hermitian;
  for (int k = 0; k < i; ++k) swap(i, k, j, k, false);
  for (int k = i + 1; k < j; ++k) swap(k, i, j, k, conjugate);
  for (int k = j + 1; k < front.rows; ++k) swap(k, i, k, j, false);
  swap(i, i, j, j, false);
  swap(j, i, j, i, conjugate);
}

/// Applies the panel's pivots to what is kept, given that all nodes before `first` are swept.
void apply(Kernels& kernels, PivotPanel& panel, const Matrix& front, int first, Form form, Keep keep) {
  const int corner = keep == Keep::inverse ? 0 : first;
  const int rest = front.rows - corner;
  const int depth = panel.size();
  const Matrix left = panel.left().block(corner, 0, rest, depth);
  kernels.multiply(front.block(corner, corner, rest, rest), subtract_from.lower_if(form != Form::general), left,
                   plain, panel.right().block(corner, 0, rest, depth), transposed);
  if (keep == Keep::multipliers) {
    kernels.multiply(front.block(corner, 0, rest, corner), subtract_from, left, plain,
                     panel.right().block(0, 0, corner, depth), transposed);
  }
  panel.restart(keep == Keep::schur ? first : 0);
}

}  // namespace

int panel_width(int rows) {
  return rows < 200 ? 24 : rows < 600 ? 32 : 48;
}

int swept_first(int candidates, const std::function<bool(int)>& is_swept, std::vector<int>& position) {
  position.clear();
  int low = 0;
  int high = candidates;
  while (true) {
    while (low < high && is_swept(low)) ++low;
    while (low < high && !is_swept(high - 1)) --high;
    if (low == high) return low;
    if (position.empty()) {
      position.resize(candidates);
      std::iota(position.begin(), position.end(), 0);
    }
    std::swap(position[low++], position[--high]);
  }
}

int sweep(Kernels& kernels, const Matrix& front, int candidates, const PivotRule& rule, Keep keep,
          std::vector<int>& position) {
  position.clear();
  if (candidates == 0) return 0;
  const int width = std::min(candidates, panel_width(front.rows));
  PivotPanel panel(kernels, front.block(0, 0, front.rows, candidates), front.block(0, 0, candidates, front.rows),
                   width + 1, rule);
  int first = 0;
  bool progress = true;
  for (int pass = 0; pass < passes && progress; ++pass) {
    progress = false;
    for (int k = first; k < candidates; ++k) {
      while (panel.is_open(k) && panel.try_pivot(k)) {
        progress = true;
        while (first < candidates && !panel.is_open(first)) ++first;
        if (panel.size() >= width) apply(kernels, panel, front, first, rule.form, keep);
      }
    }
  }
  if (panel.size() > 0) apply(kernels, panel, front, first, rule.form, keep);
  if (first == candidates) return candidates;

  const int swept = swept_first(
      candidates, [&](int k) { return !panel.is_open(k); }, position);
  for (int k = 0; k < static_cast<int>(position.size()); ++k) {
    if (position[k] > k) exchange(front, rule.form, k, position[k]);
  }
  return swept;
}

}  // namespace findgf::dense
