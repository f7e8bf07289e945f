// ScaLAPACK has no symmetric indefinite factorisation and no threshold pivoting, so a shared front is swept
// a panel at a time. The grid's first column chooses the panel's pivots with the same PivotPanel as a local
// front, each rank on its own rows and a copy of the panel's diagonal block, and PBLAS applies them.

#include "parallel/shared_algebra.hpp"

namespace findgf::parallel::shared {
namespace {

using dense::Form;
using dense::Keep;

constexpr int narrowest_panel = 32;
constexpr int passes = 2;

class SharedSweep {
 public:
  SharedSweep(Kernels& kernels, const View& front, int candidates, const dense::PivotRule& rule, Keep keep)
      : kernels_(kernels),
        front_(front),
        rule_(rule),
        keep_(keep),
        width_(std::min(candidates, std::max(narrowest_panel, front.layout.tile))),
        left_(kernels.workspace(), {front.rows, width_, front.layout, false, width_}),
        right_(kernels.workspace(), {front.rows, width_, front.layout, false, width_}),
        swept_(candidates) {}

  void run() {
    const int candidates = static_cast<int>(swept_.size());
    for (int pass = 0; pass < passes; ++pass) {
      for (int start = first_open_; start < candidates; start += width_) {
        const int width = std::min(width_, candidates - start);
        if (std::count(swept_.begin() + start, swept_.begin() + start + width, 0) > 0)
          sweep_panel(start, width);
      }
    }
  }

  [[nodiscard]] bool is_swept(int node) const {
    return node < static_cast<int>(swept_.size()) && swept_[node] != 0;
  }

 private:
  enum Verdict { fine = -1, not_definite = -2 };  // otherwise the singular row

  void sweep_panel(int start, int width) {
    fetch(start, width);
    std::vector<int> outcome(width + 1);  // who has been swept now, and the verdict
    const Communicator& comm = front_.grid().comm();
    comm.together([&] {
      if (front_.grid().my_col() == 0) choose_pivots(start, width, outcome);
    });
    comm.broadcast_bytes(std::as_writable_bytes(std::span(outcome)), 0);
    if (outcome.back() == not_definite) throw dense::NotPositiveDefinite{};
    if (outcome.back() != fine) throw dense::SingularPivot{outcome.back()};

    const int n = front_.rows;
    int depth = 0;
    for (int k = 0; k < width; ++k) {
      if (outcome[k] == 0) continue;
      swept_[start + k] = 1;
      ++depth;
    }
    front_.block(0, start, n, width).each_stored([&](Complex& entry, int, int k) {
      entry = outcome[k] ? 0 : entry;
    });
    front_.block(start, 0, width, n).each_stored([&](Complex& entry, int k, int) {
      entry = outcome[k] ? 0 : entry;
    });
    while (is_swept(first_open_)) ++first_open_;

    const int corner = keep_ == Keep::inverse ? 0 : first_open_;
    const View left = left_.block(corner, 0, n - corner, depth);
    multiply(kernels_, front_.block(corner, corner, n - corner, n - corner),
             dense::subtract_from.lower_if(rule_.form != Form::general), left, dense::plain,
             right_.block(corner, 0, n - corner, depth), dense::transposed);
    if (keep_ != Keep::multipliers) return;
    multiply(kernels_, front_.block(corner, 0, n - corner, corner), dense::subtract_from, left, dense::plain,
             right_.block(0, 0, corner, depth), dense::transposed);
  }

  /// Brings the panel's columns to `left_` and, for a general front, its rows to `right_`.
  void fetch(int start, int width) {
    const int n = front_.rows;
    const int above = rule_.form == Form::general ? 0 : start;
    copy(left_.block(0, 0, above, width), front_.block(start, 0, width, above), 1,
         dense::reflection(rule_.form));
    copy(left_.block(above, 0, n - above, width), front_.block(above, start, n - above, width), 1);
    if (rule_.form != Form::general) return;
    copy(right_.block(0, 0, n, width), front_.block(start, 0, width, n), 1, dense::transposed);
  }

  void choose_pivots(int start, int width, std::vector<int>& outcome) {
    const Communicator& column = front_.grid().column_comm();
    const Axis axis = left_.row_axis();
    const int before = axis.local(start);
    const int inside = axis.local(start + width) - before;
    const int height = width + axis.local(front_.rows) - inside;
    // The diagonal block comes first, then this rank's other rows.
    const auto row_of = [&](int node) {
      if (node >= start && node < start + width) return node - start;
      return width + axis.local(node) - (node < start ? 0 : inside);
    };
    dense::Buffer columns;
    dense::Buffer rows;
    std::vector<Complex> diagonal;
    std::optional<dense::PivotPanel> panel;
    const dense::PivotPanel::Agreement agreement = [&](int value) { return column.reduced(value, MPI_MIN); };
    column.together([&] {
      columns = dense::Buffer(kernels_.workspace(), height, width);
      if (rule_.form == Form::general) rows = dense::Buffer(kernels_.workspace(), width, height);
      diagonal.resize(static_cast<std::size_t>(width) * width);
      panel.emplace(kernels_, columns, rows, width + 1, rule_, &agreement);
    });
    left_.block(start, 0, width, width).each_stored([&](const Complex& entry, int i, int j) {
      if (i >= j || rule_.form == Form::general) diagonal[i + j * width] = entry;
    });
    column.reduce(std::span(diagonal), MPI_SUM);
    const View left = left_.block(0, 0, front_.rows, width);
    const View right = right_.block(0, 0, front_.rows, width);
    left.each_stored([&](const Complex& entry, int node, int j) { columns.set(row_of(node), j, entry); });
    if (!rows.empty()) {
      right.each_stored([&](const Complex& entry, int node, int j) { rows.set(j, row_of(node), entry); });
    }
    for (int k = 0; k < width * width; ++k) {
      columns.set(k % width, k / width, diagonal[k]);
      if (!rows.empty()) rows.set(k % width, k / width, diagonal[k]);
    }
    for (int node = 0; node < static_cast<int>(swept_.size()); ++node) {
      const bool is_here = axis.owner(node) == axis.mine || (node >= start && node < start + width);
      if (is_here && is_swept(node)) panel->close(row_of(node));
    }

    outcome.back() = try_pivots(*panel, start, width);
    for (int k = 0; k < width; ++k) outcome[k] = !panel->is_open(k) && !is_swept(start + k) ? 1 : 0;
    const auto write = [&](const View& target, const dense::Matrix& source) {
      target.block(0, 0, target.rows, source.cols).each_stored([&](Complex& entry, int node, int j) {
        entry = source(row_of(node), j);
      });
    };
    write(left, panel->left());
    write(right, panel->right());
  }

  static int try_pivots(dense::PivotPanel& panel, int start, int width) {
    try {
      for (int k = 0; k < width; ++k) {
        while (panel.is_open(k) && panel.try_pivot(k)) continue;
      }
    } catch (const dense::SingularPivot& singular) {
      return start + singular.index;
    } catch (const dense::NotPositiveDefinite&) {
      return not_definite;
    }
    return fine;
  }

  Kernels& kernels_;
  View front_;
  dense::PivotRule rule_;
  Keep keep_;
  int width_;
  Stored left_;  // both on the grid's first column
  Stored right_;
  std::vector<int> swept_;
  int first_open_ = 0;
};

}  // namespace

int sweep(Kernels& kernels, const View& front, int candidates, const dense::PivotRule& rule, Keep keep,
          std::vector<int>& position) {
  position.clear();
  if (candidates == 0) return 0;
  SharedSweep state(kernels, front, candidates, rule, keep);
  state.run();
  const int swept = dense::swept_first(
      candidates, [&](int node) { return state.is_swept(node); }, position);
  if (position.empty()) return swept;
  std::vector<Run> runs;
  for (int k = 0; k < candidates; ++k) runs.push_back({k, position[k], 1});
  runs.push_back({candidates, candidates, front.rows - candidates});
  mirror(kernels, front, rule.form);
  remap(kernels, front, front, runs, false);
  return swept;
}

}  // namespace findgf::parallel::shared
