#include "parallel/low_rank.hpp"

#include <algorithm>
#include <cmath>

namespace findgf::parallel {
namespace {

using dense::Complex;
using dense::Matrix;

/// Those of a matrix's first `count` columns that are dealt to this rank.
Matrix dealt_columns(const Communicator& comm, const Matrix& whole, int count) {
  const int own = dealt_to(comm, count);
  Matrix dealt = whole.block(0, own > 0 ? comm.rank() : 0, whole.rows, own);
  dealt.ld *= comm.size();
  return dealt;
}

/// Sets `part` to what this rank has of the Hermitian matrix's column k.
void fetch_column(const Communicator& comm, const Matrix& lower, int k, double sign, const Matrix& part) {
  for (int j = 0, col = comm.rank(); col <= k; ++j, col += comm.size()) {
    if (col < k) part.set(col, 0, sign * std::conj(lower(k, j)));
    for (int i = k; col == k && i < lower.rows; ++i) part.set(i, 0, sign * lower(i, j));
  }
}

/// Takes the result from `lower`, and returns the largest entry that is left.
double largest_rest(const Communicator& comm, dense::Kernels& kernels, const Matrix& lower,
                    const LowRank& result) {
  const dense::Buffer own_rows(kernels.workspace(), lower.cols, result.columns.cols, lower.is_real());
  for (int c = 0; c < own_rows.cols; ++c) {
    for (int j = 0; j < lower.cols; ++j) own_rows.set(j, c, result.columns(comm.rank() + j * comm.size(), c));
  }
  kernels.multiply(lower, (result.sign > 0 ? dense::subtract_from : dense::add_to).lower_only(),
                   result.columns, dense::plain, own_rows, dense::adjoint);
  double largest = 0;
  for (int j = 0; j < lower.cols; ++j) {
    for (int i = comm.rank() + j * comm.size(); i < lower.rows; ++i)
      largest = std::max({largest, std::abs(lower(i, j).real()), std::abs(lower(i, j).imag())});
  }
  return comm.reduced(largest, MPI_MAX);
}

}  // namespace

// The ranks' choices hang only on sums that they have all been given, so they stay in step.
std::optional<LowRank> low_rank(const Communicator& comm, dense::Kernels& kernels, const Matrix& lower,
                                int most, double tolerance) {
  const int n = lower.rows;
  LowRank result{{kernels.workspace(), n, std::min(n, most), lower.is_real()}};
  dense::Buffer& columns = result.columns;
  const dense::Buffer part(kernels.workspace(), n, 1, lower.is_real());
  const std::span numbers(part.re, (lower.is_real() ? part.re : part.im) + n);
  std::vector<double> rest(n);
  for (int j = 0, i = comm.rank(); i < n; ++j, i += comm.size()) rest[i] = lower(i, j).real();
  comm.reduce(std::span(rest), MPI_SUM);
  const double sign = result.sign = std::reduce(rest.begin(), rest.end()) < 0 ? -1 : 1;
  for (double& value : rest) value *= sign;

  int rank = 0;
  for (;; ++rank) {
    const int k = static_cast<int>(std::max_element(rest.begin(), rest.end()) - rest.begin());
    if (rest[k] <= tolerance / 4) break;  // with room for the entries off the diagonal
    if (rank == columns.cols) return std::nullopt;
    std::ranges::fill(numbers, 0);
    fetch_column(comm, lower, k, sign, part);
    const Matrix earlier = dealt_columns(comm, columns, rank);
    kernels.multiply(part, dense::subtract_from, earlier, dense::plain, earlier.block(k, 0, 1, earlier.cols),
                     dense::adjoint);
    comm.reduce_unguarded(numbers, MPI_SUM);
    const Matrix column = columns.block(0, rank, n, 1);
    kernels.copy(column, part, 1 / std::sqrt(rest[k]));
    for (int i = 0; i < n; ++i) {
      const Complex value = column(i, 0);
      rest[i] -= value.real() * value.real() + value.imag() * value.imag();
      if (rest[i] < -tolerance) return std::nullopt;
    }
    rest[k] = 0;
  }
  columns.cols = rank;
  result.dropped = largest_rest(comm, kernels, lower, result);
  if (!(result.dropped <= tolerance)) return std::nullopt;
  return result;
}

}  // namespace findgf::parallel
