#include "dense/zmatrix.hpp"

#include <algorithm>
#include <findgf/error.hpp>

#include "dense/fortran.hpp"
#include "dense/pivot_tally.hpp"

namespace findgf::dense {

// The spare column is for OpenBLAS's zgemv, which LAPACK calls on rows and which reads one element too many.
ZMatrix::ZMatrix(int rows, int cols)
    : rows_(rows), cols_(cols), values_(static_cast<std::size_t>(rows) * (cols + 1) + 4) {}

ZMatrix::ZMatrix(const Matrix& source) : ZMatrix(source.rows, source.cols) {
  for (int j = 0; j < cols_; ++j) {
    for (int i = 0; i < rows_; ++i) (*this)(i, j) = source(i, j);
  }
}

ZMatrix ZMatrix::identity(int size) {
  ZMatrix result(size, size);
  for (int i = 0; i < size; ++i) result(i, i) = 1;
  return result;
}

ZMatrix ZMatrix::block(int row, int col, int rows, int cols) const {
  ZMatrix result(rows, cols);
  for (int j = 0; j < cols; ++j) std::copy_n(&(*this)(row, col + j), rows, &result(0, j));
  return result;
}

ZMatrix ZMatrix::chosen_columns(std::span<const int> chosen) const {
  ZMatrix result(rows_, static_cast<int>(chosen.size()));
  for (int j = 0; j < result.cols_; ++j) std::copy_n(&(*this)(0, chosen[j]), rows_, &result(0, j));
  return result;
}

ZMatrix ZMatrix::among(std::span<const int> chosen) const {
  const auto count = static_cast<int>(chosen.size());
  ZMatrix result(count, count);
  for (int j = 0; j < count; ++j) {
    for (int i = 0; i < count; ++i) result(i, j) = (*this)(chosen[i], chosen[j]);
  }
  return result;
}

void ZMatrix::set_block(int row, int col, const ZMatrix& source) {
  for (int j = 0; j < source.cols_; ++j) std::copy_n(&source(0, j), source.rows_, &(*this)(row, col + j));
}

void ZMatrix::copy_to(const Matrix& target) const {
  for (int j = 0; j < cols_; ++j) {
    for (int i = 0; i < rows_; ++i) target.set(i, j, (*this)(i, j));
  }
}

ZMatrix ZMatrix::adjoint() const {
  ZMatrix result(cols_, rows_);
  for (int j = 0; j < cols_; ++j) {
    for (int i = 0; i < rows_; ++i) result(j, i) = std::conj((*this)(i, j));
  }
  return result;
}

double ZMatrix::largest() const {
  double largest = 0;
  for (const Complex value : values_) {
    const double size = std::abs(value.real()) + std::abs(value.imag());
    if (std::isnan(size)) return std::numeric_limits<double>::infinity();
    largest = std::max(largest, size);
  }
  return largest;
}

bool ZMatrix::is_real() const {
  return std::all_of(values_.begin(), values_.end(), [](Complex value) { return value.imag() == 0; });
}

ZMatrix& ZMatrix::add(Complex factor, const ZMatrix& other) {
  const std::size_t count = static_cast<std::size_t>(rows_) * cols_;
  for (std::size_t k = 0; k < count; ++k) values_[k] += times(factor, other.values_[k]);
  return *this;
}

ZMatrix& ZMatrix::scale(Complex factor) {
  for (int j = 0; j < cols_; ++j) scale_column(j, factor);
  return *this;
}

void ZMatrix::scale_column(int col, Complex factor) {
  for (int i = 0; i < rows_; ++i) (*this)(i, col) = times(factor, (*this)(i, col));
}

ZMatrix product(const ZMatrix& a, Op op_a, const ZMatrix& b, Op op_b) {
  const auto letter = [](Op op) { return !op.transpose ? "N" : op.conjugate ? "C" : "T"; };
  const int rows = op_a.transpose ? a.cols() : a.rows();
  const int depth = op_a.transpose ? a.rows() : a.cols();
  const int cols = op_b.transpose ? b.rows() : b.cols();
  ZMatrix c(rows, cols);
  if (c.empty() || depth == 0) return c;
  const Complex one = 1;
  const Complex zero = 0;
  const int lda = a.ld();
  const int ldb = b.ld();
  zgemm_(letter(op_a), letter(op_b), &rows, &cols, &depth, &one, a.data(), &lda, b.data(), &ldb, &zero,
         c.data(), &rows, 1, 1);
  return c;
}

ZMatrix side_by_side(const ZMatrix& left, const ZMatrix& right) {
  ZMatrix result(left.rows(), left.cols() + right.cols());
  result.set_block(0, 0, left);
  result.set_block(0, left.cols(), right);
  return result;
}

ZMatrix stacked(const ZMatrix& top, const ZMatrix& bottom) {
  ZMatrix result(top.rows() + bottom.rows(), top.cols());
  result.set_block(0, 0, top);
  result.set_block(top.rows(), 0, bottom);
  return result;
}

Lu::Lu(ZMatrix a) : factors_(std::move(a)), pivots_(factors_.rows()) {
  const int n = factors_.rows();
  int info = 0;  // a zero pivot shows in smallest_pivot()
  if (n > 0) zgetrf_(&n, &n, factors_.data(), &n, pivots_.data(), &info);
}

int Lu::weakest_column() const {
  int weakest = 0;
  for (int i = 1; i < factors_.rows(); ++i) {
    if (std::abs(factors_(i, i)) < std::abs(factors_(weakest, weakest))) weakest = i;
  }
  return weakest;
}

double Lu::smallest_pivot() const {
  if (factors_.empty()) return std::numeric_limits<double>::infinity();
  const int weakest = weakest_column();
  return std::abs(factors_(weakest, weakest));
}

Complex Lu::log_determinant() const {
  PivotTally tally;
  for (int k = 0; k < factors_.rows(); ++k) tally.add(pivots_[k] == k + 1 ? factors_(k, k) : -factors_(k, k));
  return tally.log_product();
}

ZMatrix Lu::inverse() const {
  ZMatrix result = factors_;
  const int n = result.rows();
  const int size = 64 * n;
  ZMatrix work(n, 64);
  int info = 0;
  if (n > 0) zgetri_(&n, result.data(), &n, pivots_.data(), work.data(), &size, &info);
  return result;
}

ZMatrix Lu::solve(ZMatrix b) const {
  const int n = b.rows();
  const int cols = b.cols();
  int info = 0;
  if (!b.empty()) zgetrs_("N", &n, &cols, factors_.data(), &n, pivots_.data(), b.data(), &n, &info, 1);
  return b;
}

ZMatrix Lu::solve_right(ZMatrix b, int sparse_row, int sparse_col) const {
  if (b.empty()) return b;
  const int n = b.cols();
  const int ld = b.rows();
  const Complex one = 1;
  const auto divide = [&](const char* triangle, const char* unit, int row, int rows, int col) {
    const int cols = n - col;
    if (rows == 0 || cols == 0) return;
    ztrsm_("R", triangle, "N", unit, &rows, &cols, &one, &factors_(col, col), &n, &b(row, col), &ld, 1, 1, 1,
           1);
  };
  divide("U", "N", 0, sparse_row, 0);
  divide("U", "N", sparse_row, ld - sparse_row, sparse_col);
  divide("L", "U", 0, ld, 0);
  for (int j = n - 1; j >= 0; --j) {
    if (pivots_[j] != j + 1) std::swap_ranges(&b(0, j), &b(0, j) + ld, &b(0, pivots_[j] - 1));
  }
  return b;
}

HermitianEigen hermitian_eigen(ZMatrix a) {
  const int n = a.rows();
  std::vector<double> values(n);
  if (n == 0) return {values, a};
  const int real_size = 2 * n * n + 70 * n + 1;
  const int integer_size = 5 * n + 3;
  std::vector<double> real_work(real_size + n + 4);
  std::vector<int> integer_work(integer_size);
  int info = 0;
  if (a.is_real()) {
    std::vector<double> real(static_cast<std::size_t>(n) * (n + 1));
    std::transform(a.data(), &a(0, n), real.begin(), [](Complex z) { return z.real(); });
    dsyevd_("V", "L", &n, real.data(), &n, values.data(), real_work.data(), &real_size, integer_work.data(),
            &integer_size, &info, 1, 1);
    std::copy(real.begin(), real.end() - n, a.data());
  } else {
    ZMatrix work(n, n + 66);
    const int size = n * (n + 66);
    zheevd_("V", "L", &n, a.data(), &n, values.data(), work.data(), &size, real_work.data(), &real_size,
            integer_work.data(), &integer_size, &info, 1, 1);
  }
  if (info != 0) throw Error(Failure::numerical, "LAPACK's Hermitian eigensolver has not converged");
  return {std::move(values), std::move(a)};
}

}  // namespace findgf::dense
