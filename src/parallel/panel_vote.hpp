#pragma once

#include <optional>

#include "dense/pivot_panel.hpp"
#include "parallel/communicator.hpp"

namespace findgf::parallel {

/// Chooses the pivots of a panel whose rows are spread over a process grid, as one rank with all of them
/// would.
///
/// Each test of a pivot needs every rank's verdict. The diagonal block, which all have, nearly always
/// decides, so a rank runs through the panel on its own verdicts, and the process grid compares their lists
/// once. Where these first differ the least is right, and all start again with that.
class PanelVote {
 public:
  PanelVote(dense::Kernels& kernels, const Communicator& comm, const dense::PivotRule& rule, int width);

  /// `columns` has the diagonal block on top, and `rows` is the transpose of a general front's rows. Only
  /// `open` rows count in a test. Collective, with no agreement before it. Throws on all ranks or none.
  const dense::PivotPanel& choose(const dense::Matrix& columns, const dense::Matrix& rows,
                                  const std::vector<bool>& open);

 private:
  void attempt(const dense::Matrix& columns, const dense::Matrix& rows, const std::vector<bool>& open);
  int decide(int verdict);

  dense::Kernels& kernels_;
  const Communicator& comm_;
  dense::PivotRule rule_;
  dense::PivotPanel::Agreement agreement_;
  dense::Buffer columns_;
  dense::Buffer rows_;
  std::optional<dense::PivotPanel> panel_;
  std::vector<int> verdicts_;
  std::vector<int> extremes_;
  std::size_t settled_ = 0;  // verdicts that the process grid has agreed on
  std::size_t given_ = 0;
  bool asks_each_time_ = false;
};

}  // namespace findgf::parallel
