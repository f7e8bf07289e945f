#pragma once

#include "blocks/block_plan.hpp"
#include "parallel/scatter_plan.hpp"

namespace findgf::blocks {

/// Two numbers for each of a rank's rows, as the planes of a column.
class RowValues {
 public:
  explicit RowValues(const BlockPlan& plan)
      : count_(static_cast<int>(plan.rows.size())),
        planes_(2 * std::size_t(count_ + dense::Matrix::overread)) {}

  [[nodiscard]] int size() const { return count_; }
  [[nodiscard]] dense::Matrix from(int row) {
    return {planes_.data() + row, planes_.data() + planes_.size() / 2 + row, count_ - row, 1, count_};
  }

 private:
  int count_;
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
    combined.resize(rows.size());
    const dense::Matrix column = rows.from(0);
    for (int row = 0; row < column.rows; ++row) combined[row] = column(row, 0);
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
