#pragma once

#include "blocks/tiles.hpp"
#include "parallel/scatter_plan.hpp"

namespace findgf::blocks {

/// Two numbers for each of a rank's rows, as the planes of a column. Each pair has places of its own for its
/// rows, so that threads may add to different pairs' at once.
class RowValues {
 public:
  explicit RowValues(const BlockPlan& plan) : plan_(&plan), planes_(2 * (plan.places + Matrix::overread)) {}

  /// For the rows of a slot's block, from this one on.
  [[nodiscard]] Matrix from(int slot, int row) {
    const BlockPlan::Pair& pair = plan_->pairs[slot / 2];
    const int rows = plan_->row_node(slot).width - row;
    double* first =
        planes_.data() + pair.first_place + (slot % 2 == 0 || pair.is_diagonal() ? 0 : pair.high.width) + row;
    return {first, first + planes_.size() / 2, rows, 1, rows};
  }
  /// For a tile's rows, and for its columns.
  [[nodiscard]] Matrix down(const Tile& tile) { return from(tile.slot, tile.row); }
  [[nodiscard]] Matrix along(const Tile& tile) { return from(tile.slot ^ 1, tile.col); }

  /// Brings the pairs' places together, by local row.
  void fold(parallel::ScatterPlan::Combine combine, std::vector<Complex>& by_row) {
    by_row.assign(plan_->rows.size(), 0);
    for (int slot = 0; slot < plan_->slots(); ++slot) {
      if (slot % 2 == 1 && plan_->pairs[slot / 2].is_diagonal()) continue;
      const Matrix own = from(slot, 0);
      Complex* rows = &by_row[plan_->row_node(slot).local_row];
      for (int i = 0; i < own.rows; ++i) parallel::ScatterPlan::combine_into(rows[i], own(i, 0), combine);
    }
  }

 private:
  const BlockPlan* plan_;
  std::vector<double> planes_;
};

/// Combines the values that several ranks have for one row, and gives the result to them all. Collective.
class RowCombiner {
 public:
  using Combine = parallel::ScatterPlan::Combine;

  RowCombiner(const Communicator& comm, const BlockPlan& plan, Index size) : is_alone_(comm.size() == 1) {
    if (is_alone_) return;
    std::vector<int> first_row;
    for (std::int64_t rank = 0; rank <= comm.size(); ++rank)
      first_row.push_back(static_cast<int>(size * rank / comm.size()));
    kept_.resize(first_row[comm.rank() + 1] - first_row[comm.rank()]);
    scatter_ = {comm, plan.rows, first_row};
  }

  void operator()(RowValues& rows, Combine combine, std::vector<Complex>& combined) {
    rows.fold(combine, combined);
    if (is_alone_) return;
    std::ranges::fill(kept_, 0);
    scatter_.add_to_slots(arena_, combined, kept_, combine);
    scatter_.read_slots(arena_, kept_, combined);
  }

 private:
  bool is_alone_;
  parallel::ScatterPlan scatter_;
  std::vector<Complex> kept_;  // of this rank's even stretch of the matrix's rows
  dense::Arena arena_;
};

}  // namespace findgf::blocks
