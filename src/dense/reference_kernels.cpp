#include <algorithm>

#include "dense/fortran.hpp"
#include "dense/kernel_table.hpp"

namespace findgf::dense {
namespace {

void multiply_planes(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, double alpha,
                     bool accumulate) {
  const int depth = op_a.transpose ? a.rows : a.cols;
  const auto lda = static_cast<int>(a.ld);
  const auto ldb = static_cast<int>(b.ld);
  const auto ldc = static_cast<int>(c.ld);
  const double beta = accumulate ? 1 : 0;
  dgemm_(op_a.transpose ? "T" : "N", op_b.transpose ? "T" : "N", &c.rows, &c.cols, &depth, &alpha, a.re, &lda,
         b.re, &ldb, &beta, c.re, &ldc, 1, 1);
}

void multiply_whole(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update) {
  multiply_planes(c, a, op_a, b, op_b, update.sign, update.accumulate);
  if (c.is_real()) return;
  const double a_sign = op_a.conjugate ? -1 : 1;
  const double b_sign = op_b.conjugate ? -1 : 1;
  const Matrix c_im = c.imaginary_part();
  multiply_planes(c, a.imaginary_part(), op_a, b.imaginary_part(), op_b, -update.sign * a_sign * b_sign,
                  /*accumulate=*/true);
  multiply_planes(c_im, a.imaginary_part(), op_a, b, op_b, update.sign * a_sign, update.accumulate);
  multiply_planes(c_im, a, op_a, b.imaginary_part(), op_b, update.sign * b_sign, /*accumulate=*/true);
}

void mirror(const Matrix& target, double sign);

void multiply(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update,
              double* /*scratch*/, Readahead& /*readahead*/) {
  if (op_a.mirror_sign != 0) {
    mirror(a, a.is_real() ? op_a.mirror_sign : 1);
    if (!a.is_real()) mirror(a.imaginary_part(), op_a.mirror_sign);
  }
  if (!update.lower) return multiply_whole(c, a, op_a, b, op_b, update);
  // Not every BLAS has a product onto one triangle, so go by bands of columns.
  constexpr int band = 64;
  const int depth = op_a.transpose ? a.rows : a.cols;
  for (int j = 0; j < c.cols && update.first_row(j) < c.rows; j += band) {
    const int i = update.first_row(j);
    const int rows = c.rows - i;
    const int cols = std::min(band, c.cols - j);
    multiply_whole(c.block(i, j, rows, cols),
                   op_a.transpose ? a.block(0, i, depth, rows) : a.block(i, 0, rows, depth), op_a,
                   op_b.transpose ? b.block(j, 0, cols, depth) : b.block(0, j, depth, cols), op_b, update);
  }
}

double update_column(const ColumnUpdate& update) {
  if (update.panel.cols > 0 && update.target.rows > 0) {
    multiply_whole(update.target, update.panel, plain, update.coefficients, transposed, subtract_from);
  }
  double largest = 0;
  for (int i = 0; i < update.target.rows; ++i) {
    largest = std::max(largest, update.weights[i] * std::norm(update.target(i, 0)));
  }
  return largest;
}

void scale_column(const Matrix& target, const Matrix& source, Complex factor, bool accumulate) {
  for (int i = 0; i < target.rows; ++i)
    target.set(i, 0, factor * source(i, 0) + (accumulate ? target(i, 0) : 0));
}

void dots(const Matrix& y, int col, std::span<const int> others, Complex* results) {
  for (std::size_t k = 0; k < others.size(); ++k) {
    results[k] = 0;
    for (int i = 0; i < y.rows; ++i) results[k] += y(i, others[k]) * std::conj(y(i, col));
  }
}

int eliminate_columns(const ColumnElimination& pivots) {
  const Matrix& f = pivots.columns;
  for (int k = 0; k < f.cols; ++k) {
    double largest = 0;
    for (int i = k + 1; i < f.rows; ++i) largest = std::max(largest, std::norm(f(i, k)));
    const bool is_general = pivots.rows.re != nullptr;
    for (int j = 0; j < f.cols && is_general; ++j) {
      pivots.rows.set(j, k, f(k, j));
      if (j > k) largest = std::max(largest, std::norm(f(k, j)));
    }
    const Matrix& across = is_general ? pivots.rows : pivots.right;
    const double size = std::norm(f(k, k));
    if (!(size > pivots.negligible * pivots.negligible &&
          size >= largest * pivots.threshold * pivots.threshold))
      return k;
    const Complex inverse = 1.0 / f(k, k);
    for (int i = 0; i < f.rows; ++i) {
      pivots.right.set(i, k, f(i, k));
      pivots.left.set(i, k, i == k ? -inverse : f(i, k) * inverse);
    }
    for (int j = 0; j < f.cols; ++j) {
      for (int i = 0; i < f.rows; ++i) {
        f.set(i, j, j == k ? pivots.left(i, k) : (i == k ? 0 : f(i, j)) - pivots.left(i, k) * across(j, k));
      }
    }
  }
  return f.cols;
}

void eliminate_rows(const RowElimination& pivots) {
  const int n = pivots.right.rows;
  for (int k = 0; k < pivots.right.cols; ++k) {
    const Matrix column = pivots.right.block(0, k, n, 1);
    pivots.largest[k] = update_column(
        {column, pivots.left.block(0, 0, n, k), pivots.square_right.block(k, 0, 1, k), pivots.weights});
    scale_column(pivots.left.block(0, k, n, 1), column, -pivots.square_left(k, k), /*accumulate=*/false);
  }
}

template <class Value>
void set_plane(const Matrix& target, bool lower, Value value) {
  for (int j = 0; j < target.cols; ++j) {
    for (int i = lower ? j : 0; i < target.rows; ++i) target.re[i + j * target.ld] = value(i, j);
  }
}

void fill_zero(const Matrix& target, bool lower) {
  set_plane(target, lower, [](int, int) { return 0.0; });
}

void copy(const Matrix& target, const Matrix& source, double sign, bool lower) {
  set_plane(target, lower, [&](int i, int j) { return sign * source.re[i + j * source.ld]; });
}

void transpose(const Matrix& target, const Matrix& source, double sign) {
  set_plane(target, /*lower=*/false, [&](int i, int j) { return sign * source.re[j + i * source.ld]; });
}

void mirror(const Matrix& target, double sign) {
  for (int j = 0; j < target.cols; ++j) {
    for (int i = 0; i < j; ++i) target.re[i + j * target.ld] = sign * target.re[j + i * target.ld];
  }
}

void pack(double* packed, const Matrix& source, double sign) {
  for (int j = 0; j < source.cols; ++j) {
    for (int i = j; i < source.rows; ++i) *packed++ = sign * source.re[i + j * source.ld];
  }
}

void unpack(const Matrix& target, const double* packed) {
  set_plane(target, /*lower=*/true, [&](int, int) { return *packed++; });
}

template <class Visit>
void each_mapped_entry(ExtendAddMap runs, int first, int end, Visit visit) {
  for (const IndexRun& cols : runs) {
    for (int j = std::max(0, first - cols.to); j < std::min(cols.length, end - cols.to); ++j) {
      for (const IndexRun& rows : runs) {
        for (int i = 0; i < rows.length; ++i) visit(rows.from + i, cols.from + j, rows.to + i, cols.to + j);
      }
    }
  }
}

void assemble(const Matrix& front, std::span<const Addend> addends, Form form, int first, int end) {
  const int top = form == Form::general ? 0 : first;
  const Matrix band = front.block(top, first, front.rows - top, end - first);
  fill_zero(band, form != Form::general);
  if (!front.is_real()) fill_zero(band.imaginary_part(), form != Form::general);
  for (const Addend& addend : addends) {
    each_mapped_entry(addend.runs, first, end, [&](int i, int j, int to_i, int to_j) {
      if (form != Form::general && i < j) return;
      if (form == Form::general || to_i >= to_j) return front.add(to_i, to_j, addend.block(i, j));
      front.add(to_j, to_i, reflected(addend.block(i, j), form));
    });
  }
}

void gather(const Matrix& block, const Matrix& front, ExtendAddMap runs, Form form, int first, int end) {
  each_mapped_entry(runs, first, end, [&](int i, int j, int to_i, int to_j) {
    if (form == Form::general || i >= j) block.set(i, j, front.entry(to_i, to_j, form));
  });
}

}  // namespace

const KernelTable& reference_kernels() {
  static const KernelTable kernels{
      "BLAS",    multiply, nullptr,   update_column, scale_column, dots,   eliminate_columns, eliminate_rows,
      fill_zero, copy,     transpose, mirror,        pack,         unpack, assemble,          gather};
  return kernels;
}

}  // namespace findgf::dense
