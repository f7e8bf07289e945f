// Householder's QR with column pivoting, on [A, 1]. The reflections turn the identity into Q†.

#include "transport/leads/spread_range.hpp"

#include <cmath>
#include <numeric>

#include "dense/kernels.hpp"

namespace findgf::transport {
namespace {

using dense::Complex;

class Reflections {
 public:
  explicit Reflections(const SpreadMatrix& both)
      : comm_(both.products().comm()),
        kernels_(both.products().kernels()),
        down_(both.view().row_axis()),
        across_(both.view().col_axis()),
        rows_(both.rows()),
        candidates_(both.cols() - both.rows()),
        own_(both.view().local().cols),
        work_(kernels_.workspace(), both.view().local().rows, own_ + 1),
        places_(own_),
        own_sums_(own_),
        sums_(both.cols()) {
    kernels_.copy(work_.block(0, 0, work_.rows, own_), both.view().local());
    std::iota(places_.begin(), places_.end(), 0);
  }

  /// The candidate whose rows from k on are longest, and their length.
  std::pair<int, double> longest(int k) {
    std::vector<double> squares(candidates_);
    across_.each_stored(0, candidates_, [&](int col, int j) {
      Complex square;
      kernels_.table().dots(from_row(k), j, {&j, 1}, &square);
      squares[col] = square.real();
    });
    comm_.reduce(std::span(squares), MPI_SUM);
    const auto most = std::ranges::max_element(squares);
    return {static_cast<int>(most - squares.begin()), std::sqrt(*most)};
  }

  /// Clears that column under row k.
  void reflect(int k, int col, double length) {
    std::vector<Complex> v(rows_);
    if (across_.owner(col) == across_.mine)
      down_.each_stored(k, rows_, [&](int row, int i) { v[row] = work_(i, across_.place(col)); });
    comm_.reduce(std::span(v), MPI_SUM);
    const double head = std::abs(v[k]);
    v[k] += head > 0 ? v[k] * (length / head) : length;
    down_.each_stored(0, rows_, [&](int row, int i) { work_.set(i, own_, v[row]); });

    const dense::Matrix rest = from_row(k);
    kernels_.table().dots(rest, own_, places_, own_sums_.data());
    std::ranges::fill(sums_, 0);
    across_.each_stored(0, static_cast<int>(sums_.size()), [&](int at, int j) { sums_[at] = own_sums_[j]; });
    comm_.reduce(std::span(sums_), MPI_SUM);
    // From a whole vector's start, since the kernel writes whole vectors. Above row k, v is zero.
    const int top = down_.place(k) / 8 * 8;
    const auto column = [&](int j) { return work_.block(top, j, work_.rows - top, 1); };
    across_.each_stored(0, static_cast<int>(sums_.size()), [&](int at, int j) {
      kernels_.table().scale_column(column(j), column(own_), -sums_[at] / (length * (length + head)),
                                    /*accumulate=*/true);
    });
  }

  void copy_to(const SpreadMatrix& both) const {
    kernels_.copy(both.view().local(), work_.block(0, 0, work_.rows, own_));
  }

 private:
  [[nodiscard]] dense::Matrix from_row(int k) const {
    return work_.block(down_.place(k), 0, work_.rows - down_.place(k), work_.cols);
  }

  const parallel::Communicator& comm_;
  dense::Kernels& kernels_;
  parallel::Axis down_;
  parallel::Axis across_;
  int rows_;
  int candidates_;
  int own_;             // columns
  dense::Buffer work_;  // those, and the reflection's vector
  std::vector<int> places_;
  std::vector<Complex> own_sums_;
  std::vector<Complex> sums_;
};

}  // namespace

SpreadRange range_of(const SpreadMatrix& a, double negligible) {
  const int n = a.rows();
  const SpreadMatrix both = side_by_side(a, a.products().of_entries(n, n, [&](auto add) {
    for (int i = 0; i < n; ++i) add(i, i, 1);
  }));
  Reflections reflections(both);
  int rank = 0;
  for (; rank < std::min(n, a.cols()); ++rank) {
    const auto [col, length] = reflections.longest(rank);
    if (!(length > negligible)) break;
    reflections.reflect(rank, col, length);
  }
  reflections.copy_to(both);
  return {both.columns(a.cols(), n).adjoint(), rank};
}

}  // namespace findgf::transport
