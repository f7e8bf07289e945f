#include "parallel/panel_vote.hpp"

namespace findgf::parallel {
namespace {

// A candidate is tried at most twice on average, with at most six verdicts each time.
constexpr int verdicts_per_candidate = 13;
// After so many disagreements in one panel, agreeing on each verdict is cheaper.
constexpr int most_restarts = 3;
constexpr int not_given = -2;
constexpr int failed = -3;

}  // namespace

PanelVote::PanelVote(dense::Kernels& kernels, const Communicator& comm, const dense::PivotRule& rule,
                     int width)
    : kernels_(kernels),
      comm_(comm),
      rule_(rule),
      agreement_([this](int verdict) { return decide(verdict); }),
      verdicts_(std::size_t{verdicts_per_candidate} * width),
      extremes_(2 * verdicts_.size()) {}

int PanelVote::decide(int verdict) {
  if (given_ < settled_) return verdicts_[given_++];
  if (asks_each_time_) comm_.reduce_unguarded(std::span(&verdict, 1), MPI_MIN);
  return verdicts_[given_++] = verdict;
}

void PanelVote::attempt(const dense::Matrix& columns, const dense::Matrix& rows,
                        const std::vector<bool>& open) {
  const int width = columns.cols;
  panel_.reset();
  rows_ = {};
  columns_ = {};
  columns_ = dense::Buffer(kernels_.workspace(), columns.rows, width, columns.is_real());
  kernels_.copy(columns_, columns);
  if (rule_.form == dense::Form::general) {
    rows_ = dense::Buffer(kernels_.workspace(), width, rows.rows, rows.is_real());
    kernels_.transpose(rows_, rows, dense::transposed);
  }
  dense::PivotPanel& panel = panel_.emplace(kernels_, columns_, rows_, width + 1, rule_, &agreement_);
  for (int row = 0; row < columns.rows; ++row) {
    if (!open[row]) panel.close(row);
  }
  if (rule_.form != dense::Form::hermitian) panel.try_run(0, width);
  for (int k = 0; k < width; ++k) {
    while (panel.is_open(k) && panel.try_pivot(k)) continue;
  }
}

const dense::PivotPanel& PanelVote::choose(const dense::Matrix& columns, const dense::Matrix& rows,
                                           const std::vector<bool>& open) {
  const std::size_t count = verdicts_.size();
  settled_ = 0;
  for (int restarts = 0;; ++restarts) {
    // An attempt needs the same memory each time, so only the first can run out of it.
    asks_each_time_ = restarts == most_restarts;
    given_ = 0;
    std::exception_ptr outcome;
    std::optional<Error> error;
    try {
      attempt(columns, rows, open);
    } catch (const std::exception&) {
      error = current_error();
    } catch (...) {
      outcome = std::current_exception();  // of a pivot, and so the same on all who have the same verdicts
    }
    for (std::size_t k = 0; k < count; ++k) {
      extremes_[k] = error ? failed : k < given_ ? verdicts_[k] : not_given;
      extremes_[count + k] = -extremes_[k];
    }
    comm_.reduce_unguarded(std::span(extremes_), MPI_MIN);
    if (extremes_[0] == failed) comm_.agree(error);
    std::size_t same = 0;
    while (same < count && extremes_[same] == -extremes_[count + same]) ++same;
    if (same == count) {
      if (outcome) std::rethrow_exception(outcome);
      return *panel_;  // NOLINT(bugprone-unchecked-optional-access)
    }
    verdicts_[same] = extremes_[same];
    settled_ = same + 1;
  }
}

}  // namespace findgf::parallel
