// Products of shared matrices on our own kernels. The largest matrix stays where it is. The others are
// brought to it a deep panel at a time, and the next panel is under way while a rank multiplies.

#include "parallel/exchange.hpp"
#include "parallel/scalapack.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::parallel::shared {
namespace {

using dense::Op;
using dense::Update;

constexpr int deepest_panel = 256;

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

/// One dimension cut into panels. Within a panel the indices are sorted by their owners along `order`, so
/// that what comes from one rank stays together.
struct Panels {
  Panels(int total, const Axis& sorted_by)
      : size(total), depth(dense::even_part(total, deepest_panel, 8)), order(sorted_by) {}

  [[nodiscard]] int count() const { return (size + depth - 1) / depth; }
  [[nodiscard]] int depth_of(int panel) const { return std::min(depth, size - panel * depth); }

  /// Fills `stored` with a panel's indices that this rank has along `axis`, and `all` with the places in the
  /// panel of each rank's.
  void list(int panel, const Axis& axis, IndexGroups* stored, IndexGroups* all) const {
    const auto each = [&](auto visit) {
      int place = 0;
      for (Axis owner{order.ranks, order.tile, order.offset}; owner.mine < order.ranks; ++owner.mine)
        owner.each_stored(panel * depth, panel * depth + depth_of(panel),
                          [&](int k, int) { visit(k, place++); });
    };
    if (all != nullptr)
      all->assign([&](auto add) { each([&](int k, int place) { add(axis.owner(k), place, k, 0); }); });
    if (stored == nullptr) return;
    stored->assign([&](auto add) {
      each([&](int k, int) {
        if (axis.owner(k) == axis.mine) add(0, axis.place(k), k, 0);
      });
    });
  }

  int size;
  int depth;
  Axis order;
};

/// Gives each rank an operand's panels, as far as they meet its part of the stationary matrix.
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
        length_(axis_of(stationary, like).place(extent_of(operand, matched))),
        cut_held_(1, panels.depth),
        cut_needed_(cut_axis_.ranks, panels.depth),
        panel_(kernels.workspace(), matched == Dimension::rows ? length_ : panels.depth,
               matched == Dimension::rows ? panels.depth : length_, operand.is_real()),
        exchanges_{{operand.grid().comm(), kernels.workspace(), capacity()},
                   {operand.grid().comm(), kernels.workspace(), capacity()}} {}

  void send(int panel) {
    if (panel >= panels_.count()) return;
    Exchange& exchange = exchanges_[panel % 2];
    exchange.end_round();
    panels_.list(panel, cut_axis_, &cut_held_, nullptr);
    for (int peer = 0; peer < held_.size(); ++peer) {
      exchange.send(operand_.local(), oriented(held_[peer], cut_held_[0]),
                    like_ == Dimension::rows ? Recipients::grid_row(operand_.grid(), peer)
                                             : Recipients::grid_col(operand_.grid(), peer));
    }
  }

  dense::Matrix receive(int panel) {
    const GridContext& grid = operand_.grid();
    panels_.list(panel, cut_axis_, nullptr, &cut_needed_);
    for (int rank = 0; rank < grid.comm().size(); ++rank) {
      std::pair at(rank / grid.cols(), rank % grid.cols());
      if (matched_ == Dimension::cols) std::swap(at.first, at.second);
      if (needed_[at.first].size() == 0 && rank != grid.comm().rank()) continue;
      exchanges_[panel % 2].receive(panel_, oriented(needed_[at.first], cut_needed_[at.second]), rank,
                                    operand_.is_real());
    }
    const int depth = panels_.depth_of(panel);
    return matched_ == Dimension::rows ? panel_.block(0, 0, length_, depth)
                                       : panel_.block(0, 0, depth, length_);
  }

 private:
  [[nodiscard]] Submatrix oriented(const Indices& matched, const Indices& cut) const {
    return matched_ == Dimension::rows ? Submatrix{matched, cut} : Submatrix{cut, matched};
  }
  [[nodiscard]] Exchange::Capacity capacity() const {
    const std::size_t share = panels_.depth / cut_axis_.ranks + cut_axis_.tile;
    return {share * axis_of(operand_, matched_).place(extent_of(operand_, matched_)), share * length_,
            std::size_t(operand_.grid().comm().size())};
  }

  const View& operand_;
  const Panels& panels_;
  Dimension matched_;
  Dimension like_;
  Axis cut_axis_;
  IndexGroups held_;
  IndexGroups needed_;
  int length_;
  IndexGroups cut_held_;
  IndexGroups cut_needed_;
  dense::Buffer panel_;
  Exchange exchanges_[2];
};

void with_stationary_result(Kernels& kernels, const View& c, Update update, const View& a, Op op_a,
                            const View& b, Op op_b) {
  // Where an operand's depth runs down its columns, each rank's share of it has to be one stretch.
  const Panels panels(op_a.transpose ? a.rows : a.cols, op_a.transpose ? a.row_axis() : b.row_axis());
  PanelGather left(kernels, a, op_a.transpose ? Dimension::cols : Dimension::rows, c, Dimension::rows,
                   panels);
  PanelGather right(kernels, b, op_b.transpose ? Dimension::rows : Dimension::cols, c, Dimension::cols,
                    panels);
  c.grid().comm().agree();
  left.send(0);
  right.send(0);
  for (int panel = 0; panel < panels.count(); ++panel, update.accumulate = true) {
    const dense::Matrix x = left.receive(panel);
    const dense::Matrix y = right.receive(panel);
    left.send(panel + 1);
    right.send(panel + 1);
    kernels.multiply(c.local(), local_update(c, update), x, op_a, y, op_b);
  }
}

/// For a large `a` that is not transposed. Each rank's product with it is a term of the result's panel.
void with_stationary_operand(Kernels& kernels, const View& c, Update update, const View& a, Op op_a,
                             const View& b, Op op_b) {
  const GridContext& grid = c.grid();
  const Panels panels(c.cols, b.row_axis());
  PanelGather right(kernels, b, op_b.transpose ? Dimension::cols : Dimension::rows, a, Dimension::cols,
                    panels);
  const dense::Matrix mine = a.local();
  const dense::Buffer term(kernels.workspace(), mine.rows, panels.depth, c.is_real());
  const IndexGroups term_rows = by_owner(a.row_axis(), c.row_axis(), c.rows);
  const IndexGroups result_rows = by_owner(c.row_axis(), a.row_axis(), c.rows);
  IndexGroups term_cols(grid.cols(), panels.depth);
  IndexGroups result_cols(1, panels.depth);
  const std::size_t depth = panels.depth;
  Exchange sums(grid.comm(), kernels.workspace(),
                {depth * mine.rows, depth * c.local().rows, std::size_t(grid.comm().size())});
  grid.comm().agree();
  right.send(0);
  if (!update.accumulate) fill_zero(kernels, c);
  dense::Matrix y = right.receive(0);
  for (int panel = 0; panel < panels.count(); ++panel) {
    right.send(panel + 1);
    kernels.multiply(term.block(0, 0, mine.rows, panels.depth_of(panel)), {update.sign}, mine, op_a, y, op_b);
    panels.list(panel, c.col_axis(), &result_cols, &term_cols);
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
  } else if (!op_a.transpose && !update.lower && 2 * depth > 3 * c.cols) {
    with_stationary_operand(kernels, c, update, a, op_a, b, op_b);
  } else {
    with_stationary_result(kernels, c, update, a, op_a, b, op_b);
  }
}

}  // namespace findgf::parallel::shared
