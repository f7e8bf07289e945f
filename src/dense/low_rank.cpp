#include "dense/low_rank.hpp"

#include <algorithm>
#include <cmath>

namespace findgf::dense {
namespace {

double largest_below_diagonal(const Matrix& lower) {
  double largest = 0;
  for (int j = 0; j < lower.cols; ++j) {
    for (int i = j; i < lower.rows; ++i)
      largest = std::max({largest, std::abs(lower(i, j).real()), std::abs(lower(i, j).imag())});
  }
  return largest;
}

}  // namespace

std::optional<LowRank> low_rank(Kernels& kernels, const Matrix& lower, int most, double tolerance) {
  const int n = lower.rows;
  LowRank result{{kernels.workspace(), n, std::min(n, most), lower.is_real()}};
  Buffer& columns = result.columns;
  double trace = 0;
  for (int i = 0; i < n; ++i) trace += lower(i, i).real();
  const double sign = result.sign = trace < 0 ? -1 : 1;
  std::vector<double> rest(n);
  for (int i = 0; i < n; ++i) rest[i] = sign * lower(i, i).real();

  int rank = 0;
  for (;; ++rank) {
    const int k = static_cast<int>(std::max_element(rest.begin(), rest.end()) - rest.begin());
    if (rest[k] <= tolerance / 4) break;  // with room for the entries off the diagonal
    if (rank == columns.cols) return std::nullopt;
    const Matrix column = columns.block(0, rank, n, 1);
    for (int i = 0; i < n; ++i) column.set(i, 0, sign * (i < k ? std::conj(lower(k, i)) : lower(i, k)));
    kernels.multiply(column, subtract_from, columns.block(0, 0, n, rank), plain, columns.block(k, 0, 1, rank),
                     adjoint);
    kernels.copy(column, column, 1 / std::sqrt(rest[k]));
    for (int i = 0; i < n; ++i) {
      const Complex value = column(i, 0);
      rest[i] -= value.real() * value.real() + value.imag() * value.imag();
      if (rest[i] < -tolerance) return std::nullopt;
    }
    rest[k] = 0;
  }
  columns.cols = rank;
  kernels.multiply(lower, (sign > 0 ? subtract_from : add_to).lower_only(), columns, plain, columns, adjoint);
  result.dropped = largest_below_diagonal(lower);
  if (!(result.dropped <= tolerance)) return std::nullopt;
  return result;
}

}  // namespace findgf::dense
