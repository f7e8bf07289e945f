// Products of shared matrices on our own kernels. The largest matrix stays where it is. The others are
// brought to it a deep panel at a time, and the next panels are under way while a rank multiplies.

#include "parallel/exchange.hpp"
#include "parallel/scalapack.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::parallel::shared {
namespace {

using dense::Op;
using dense::Update;

constexpr int deepest_panel = 256;
// So many are under way at a time, so that a rank that is late with one holds nobody up.
constexpr int panels_ahead = 3;

enum class Dimension { rows, cols };

Dimension other(Dimension dimension) {
  return dimension == Dimension::rows ? Dimension::cols : Dimension::rows;
}
Axis axis_of(const View& view, Dimension dimension) {
  return dimension == Dimension::rows ? view.row_axis() : view.col_axis();
}
int extent_of(const View& view, Dimension dimension) {
  return dimension == Dimension::rows ? view.rows : view.cols;
}

/// The indices of [0, size) that are stored here, grouped by their owners along `there`.
IndexGroups by_owner(const Axis& here, const Axis& there, int size) {
  IndexGroups groups(there.ranks, here.place(size));
  groups.assign([&](auto add) {
    here.each_stored(0, size, [&](int index, int place) { add(there.owner(index), place, index, 0); });
  });
  return groups;
}

/// One dimension cut into panels. Within a panel, the indices that one grid row holds stay together. So do
/// those of one grid column, if the grid's rows divide its columns.
class Panels {
 public:
  Panels(int total, const GridContext& grid)
      : size_(total),
        depth_(dense::even_part(total, deepest_panel, 8)),
        grid_rows_(grid.rows()),
        period_(std::lcm(grid.rows(), grid.cols())) {}

  [[nodiscard]] int count() const { return (size_ + depth_ - 1) / depth_; }
  [[nodiscard]] int depth() const { return depth_; }
  [[nodiscard]] int depth_of(int panel) const { return std::min(depth_, size_ - panel * depth_); }

  /// The local places of a panel's indices that this rank has along `axis`, as one group.
  void list_stored(int panel, const Axis& axis, IndexGroups& stored) const {
    stored.assign([&](auto add) {
      each_class(panel, [&](int first, int end) {
        if (axis.owner(first) != axis.mine) return;
        for (int k = first, place = axis.place(k); k < end; k += period_, place += period_ / axis.ranks)
          add(0, place, k, 0);
      });
    });
  }
  /// The places in the panel of each rank's.
  void list_all(int panel, const Axis& axis, IndexGroups& all) const {
    all.assign([&](auto add) {
      int place = 0;
      each_class(panel, [&](int first, int end) {
        const int owner = axis.owner(first);
        for (int k = first; k < end; k += period_) add(owner, place++, k, 0);
      });
    });
  }

 private:
  /// Indices that are a period apart have the same owners along both axes.
  template <class Visit>
  void each_class(int panel, Visit visit) const {
    const int first = panel * depth_;
    for (int row = 0; row < grid_rows_; ++row) {
      for (int k = row; k < period_; k += grid_rows_) visit(first + k, first + depth_of(panel));
    }
  }

  int size_;
  int depth_;
  int grid_rows_;
  int period_;
};

/// Gives each rank an operand's panels, as far as they meet its part of the stationary matrix. A panel's
/// columns are its depth, however the operand lies: the sender turns its small piece, so that the many who
/// get it need not touch it.
class PanelGather {
 public:
  /// The operand's dimension `matched` is distributed like the stationary matrix's `like`. The other is cut.
  PanelGather(Kernels& kernels, const View& operand, Dimension matched, const View& stationary,
              Dimension like, const Panels& panels)
      : operand_(operand),
        panels_(panels),
        matched_(matched),
        like_(like),
        cut_axis_(axis_of(operand, other(matched))),
        held_(by_owner(axis_of(operand, matched), axis_of(stationary, like), extent_of(operand, matched))),
        needed_(by_owner(axis_of(stationary, like), axis_of(operand, matched), extent_of(operand, matched))),
        cut_held_(1, panels.depth()),
        cut_needed_(cut_axis_.ranks, panels.depth()),
        panel_(kernels.workspace(), axis_of(stationary, like).place(extent_of(operand, matched)),
               panels.depth(), operand.is_real()),
        exchanges_{{operand.grid().comm(), kernels.workspace(), capacity(0)},
                   {operand.grid().comm(), kernels.workspace(), capacity(1)}} {}

  void send(int panel) {
    if (panel >= panels_.count()) return;
    Exchange& exchange = exchange_of(panel);
    if (panel % panels_ahead == 0) exchange.end_round();
    panels_.list_stored(panel, cut_axis_, cut_held_);
    for (int peer = 0; peer < held_.size(); ++peer) {
      exchange.send(operand_.local(), {held_[peer], cut_held_[0]},
                    like_ == Dimension::rows ? Recipients::grid_row(operand_.grid(), peer)
                                             : Recipients::grid_col(operand_.grid(), peer),
                    /*transposed=*/matched_ == Dimension::cols);
    }
  }

  dense::Matrix receive(int panel) {
    const GridContext& grid = operand_.grid();
    panels_.list_all(panel, cut_axis_, cut_needed_);
    for (int rank = 0; rank < grid.comm().size(); ++rank) {
      std::pair at(rank / grid.cols(), rank % grid.cols());
      if (matched_ == Dimension::cols) std::swap(at.first, at.second);
      exchange_of(panel).receive(panel_, {needed_[at.first], cut_needed_[at.second]}, rank,
                                 operand_.is_real());
    }
    return panel_.block(0, 0, panel_.rows, panels_.depth_of(panel));
  }

 private:
  Exchange& exchange_of(int panel) { return exchanges_[panel / panels_ahead % 2]; }

  [[nodiscard]] Exchange::Capacity capacity(int turn) const {
    const std::size_t share = panels_.depth() / cut_axis_.ranks + 1;
    const std::size_t round = std::clamp(panels_.count() - turn * panels_ahead, 0, panels_ahead);
    return {round * share * axis_of(operand_, matched_).place(extent_of(operand_, matched_)),
            share * panel_.rows, round * operand_.grid().comm().size()};
  }

  const View& operand_;
  const Panels& panels_;
  Dimension matched_;
  Dimension like_;
  Axis cut_axis_;
  IndexGroups held_;
  IndexGroups needed_;
  IndexGroups cut_held_;
  IndexGroups cut_needed_;
  MessagePanel panel_;
  Exchange exchanges_[2];
};

/// The operation on a gathered panel that stands for `op` on the operand.
Op on_left_panel(Op op) {
  return {false, op.conjugate};
}
Op on_right_panel(Op op) {
  return {true, op.conjugate};
}

void with_stationary_result(Kernels& kernels, const View& c, Update update, const View& a, Op op_a,
                            const View& b, Op op_b) {
  const Panels panels(op_a.transpose ? a.rows : a.cols, c.grid());
  PanelGather left(kernels, a, op_a.transpose ? Dimension::cols : Dimension::rows, c, Dimension::rows,
                   panels);
  PanelGather right(kernels, b, op_b.transpose ? Dimension::rows : Dimension::cols, c, Dimension::cols,
                    panels);
  c.grid().comm().agree();
  for (int panel = 0; panel < panels_ahead; ++panel) {
    left.send(panel);
    right.send(panel);
  }
  for (int panel = 0; panel < panels.count(); ++panel, update.accumulate = true) {
    const dense::Matrix x = left.receive(panel);
    const dense::Matrix y = right.receive(panel);
    left.send(panel + panels_ahead);
    right.send(panel + panels_ahead);
    kernels.multiply(c.local(), local_update(c, update), x, on_left_panel(op_a), y, on_right_panel(op_b));
  }
}

/// For a large `a` that is not transposed. Each rank's product with it is a term of the result's panel.
void with_stationary_operand(Kernels& kernels, const View& c, Update update, const View& a, Op op_a,
                             const View& b, Op op_b) {
  const GridContext& grid = c.grid();
  const Panels panels(c.cols, grid);
  PanelGather right(kernels, b, op_b.transpose ? Dimension::cols : Dimension::rows, a, Dimension::cols,
                    panels);
  const dense::Matrix mine = a.local();
  const dense::Buffer term(kernels.workspace(), mine.rows, panels.depth(), c.is_real());
  const IndexGroups term_rows = by_owner(a.row_axis(), c.row_axis(), c.rows);
  const IndexGroups result_rows = by_owner(c.row_axis(), a.row_axis(), c.rows);
  IndexGroups term_cols(grid.cols(), panels.depth());
  IndexGroups result_cols(1, panels.depth());
  const std::size_t depth = panels.depth();
  Exchange sums(grid.comm(), kernels.workspace(),
                {depth * mine.rows, depth * c.local().rows, std::size_t(grid.comm().size())});
  grid.comm().agree();
  right.send(0);
  if (!update.accumulate) fill_zero(kernels, c);
  dense::Matrix y = right.receive(0);
  for (int panel = 0; panel < panels.count(); ++panel) {
    right.send(panel + 1);
    kernels.multiply(term.block(0, 0, mine.rows, panels.depth_of(panel)), {update.sign}, mine, op_a, y,
                     {false, op_b.conjugate});
    panels.list_stored(panel, c.col_axis(), result_cols);
    panels.list_all(panel, c.col_axis(), term_cols);
    sums.end_round();
    for (int rank = 0; rank < grid.comm().size(); ++rank)
      sums.send(term, {term_rows[rank / grid.cols()], term_cols[rank % grid.cols()]}, {rank});
    if (panel + 1 < panels.count()) y = right.receive(panel + 1);
    for (int rank = 0; rank < grid.comm().size(); ++rank)
      sums.receive(c.local(), {result_rows[rank / grid.cols()], result_cols[0]}, rank, c.is_real(),
                   {dense::plain, 1, true});
  }
}

}  // namespace

Update local_update(const View& c, Update update) {
  update.rise = static_cast<std::uint16_t>(c.grid().cols());
  update.run = static_cast<std::uint16_t>(c.grid().rows());
  return update;
}

void multiply(Kernels& kernels, const View& c, Update update, const View& a, Op op_a, const View& b,
              Op op_b) {
  if (c.empty()) return;
  op_a.mirror_sign = 0;
  const int depth = op_a.transpose ? a.rows : a.cols;
  if (depth == 0) {
    if (!update.accumulate) fill_zero(kernels, c);
  } else if (c.layout.is_for_scalapack()) {
    scalapack::multiply(kernels, c, update, a, op_a, b, op_b);
  } else if (!op_a.transpose && !update.lower && depth > 3 * c.cols) {
    with_stationary_operand(kernels, c, update, a, op_a, b, op_b);
  } else {
    with_stationary_result(kernels, c, update, a, op_a, b, op_b);
  }
}

}  // namespace findgf::parallel::shared
