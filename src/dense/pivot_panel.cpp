#include "dense/pivot_panel.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace findgf::dense {
namespace {

constexpr double negligible_square = negligible_pivot * negligible_pivot;

// std::norm and complex division guard against overflow at a price; scaled values need no guard.
double square(Complex z) {
  return z.real() * z.real() + z.imag() * z.imag();
}
Complex reciprocal(Complex z) {
  return std::conj(z) * (1 / square(z));
}

}  // namespace

PivotPanel::PivotPanel(Kernels& kernels, const Matrix& columns, const Matrix& rows, int capacity,
                       const PivotRule& rule, const Agreement* agreement)
    : kernels_(kernels),
      columns_(columns),
      rows_(rows),
      rule_(rule),
      agreement_(agreement),
      storage_(kernels.workspace(), columns.rows, 2 * capacity + 3, columns.is_real()),
      left_(storage_.block(0, 0, columns.rows, capacity)),
      right_(storage_.block(0, capacity, columns.rows, capacity)),
      spare_(storage_.block(0, 2 * capacity, columns.rows, 2)),
      open_(storage_.block(0, 2 * capacity + 2, columns.rows, 1).real_part()) {
  std::fill_n(open_.re, open_.rows, 1.0);
}

void PivotPanel::restart(int first_row) {
  size_ = 0;
  first_row_ = first_row / 8 * 8;  // whole vectors then end inside a column's padding
}

Matrix PivotPanel::active(const Matrix& panel, int col) const {
  return panel.block(first_row_, col, panel.rows - first_row_, 1);
}

double PivotPanel::update(const Matrix& target, const Matrix& panel, const Matrix& coefficients, int k,
                          bool subtract) {
  const int height = target.rows - first_row_;
  const int depth = subtract ? size_ : 0;
  kernels_.count(std::int64_t{height} * depth);
  return kernels_.table().update_column({active(target, 0), panel.block(first_row_, 0, height, depth),
                                         coefficients.block(k, 0, 1, depth), open_.re + first_row_});
}

// The row goes straight to where `right` wants it; a symmetric front's column is that same vector.
PivotPanel::Cross PivotPanel::load(int k, int slot) {
  const int n = columns_.rows;
  const Matrix in_right = right_.block(0, size_ + slot, n, 1);
  Cross cross{rule_.form == Form::symmetric ? in_right : spare_.block(0, slot, n, 1), in_right};
  const int split = rule_.form == Form::general ? first_row_ : k;
  const double im_sign = rule_.form == Form::hermitian ? -1 : 1;
  for (int i = first_row_; i < split; ++i) cross.column.re[i] = columns_.re[k + i * columns_.ld];
  if (!columns_.is_real()) {
    for (int i = first_row_; i < split; ++i) cross.column.im[i] = im_sign * columns_.im[k + i * columns_.ld];
  }
  kernels_.copy(cross.column.block(split, 0, n - split, 1), columns_.block(split, k, n - split, 1));
  open_.re[k] = 0;
  cross.largest = update(cross.column, left_, right_, k, true);
  if (rule_.form == Form::general) {
    kernels_.transpose(active(cross.row, 0), rows_.block(k, first_row_, 1, n - first_row_), transposed);
    cross.largest = std::max(cross.largest, update(cross.row, right_, left_, k, true));
  }
  open_.re[k] = 1;
  return cross;
}

Complex PivotPanel::diagonal(const Cross& cross, int k) const {
  return rule_.form == Form::hermitian ? cross.column.re[k] : cross.column(k, 0);
}

int PivotPanel::least_of_all(int value) const {
  return agreement_ == nullptr ? value : (*agreement_)(value);
}

bool PivotPanel::passes_alone(const Cross& cross, int k) const {
  const Complex pivot = diagonal(cross, k);
  if (rule_.definite) {
    if (!agreed(pivot.real() > negligible_pivot)) throw NotPositiveDefinite{};
    return true;
  }
  if (agreed(square(pivot) > negligible_square &&
             square(pivot) >= rule_.threshold * rule_.threshold * cross.largest)) {
    return true;
  }
  if (agreed(square(pivot) <= negligible_square && cross.largest <= negligible_square))
    throw SingularPivot{k};
  return false;
}

int PivotPanel::partner_of(const Cross& cross, int k) const {
  int partner = -1;
  double strongest = 0;
  for (int i = first_row_; i < columns_.cols; ++i) {
    if (i == k || !is_open(i)) continue;
    double strength = square(cross.column(i, 0));
    if (rule_.form == Form::general) strength *= square(cross.row(i, 0));
    if (strength > strongest) {
      strongest = strength;
      partner = i;
    }
  }
  return least_of_all(partner);
}

bool PivotPanel::try_pivot(int k) {
  const Cross first = load(k, 0);
  if (passes_alone(first, k)) {
    eliminate_alone(first, k);
    return true;
  }
  const int r = partner_of(first, k);
  if (r < 0) return false;
  const Cross second = load(r, 1);
  if (passes_alone(second, r)) {
    eliminate_alone(second, r);
    return true;
  }
  return try_pair(first, k, second, r);
}

void PivotPanel::eliminate_outside(const ColumnElimination& own, int first, int tried, double* largest) {
  const int n = columns_.rows;
  const int width = own.columns.cols;
  const int above = first - first_row_;
  const int end = first + width;
  const auto below_first_row = [&](const Matrix& panel) {
    return panel.block(first_row_, 0, n - first_row_, tried);
  };
  const auto eliminate = [&](const Matrix& scaled, const Matrix& coefficients, double* peaks) {
    kernels_.fill_zero(right_.block(first, 0, width, tried));
    kernels_.eliminate_rows({below_first_row(scaled), below_first_row(right_), own.left, coefficients,
                             open_.re + first_row_, peaks});
    kernels_.count(std::int64_t{n - first_row_} * tried * (tried - 1) / 2);
  };
  if (rule_.form != Form::general) {
    kernels_.transpose(right_.block(first_row_, 0, above, tried),
                       columns_.block(first, first_row_, tried, above), transposed);
    kernels_.copy(right_.block(end, 0, n - end, tried), columns_.block(end, first, n - end, tried));
    return eliminate(left_, own.right, largest);
  }
  // The columns give `left`, and the rows `right`. Each side has the other's numbers for coefficients.
  kernels_.copy(below_first_row(right_), columns_.block(first_row_, first, n - first_row_, tried));
  eliminate(left_, own.rows, largest);
  kernels_.transpose(below_first_row(right_), rows_.block(first, first_row_, tried, n - first_row_),
                     transposed);
  std::array<double, KernelTable::widest_panel> in_rows{};
  eliminate(Buffer(kernels_.workspace(), n, tried, columns_.is_real()), own.right, in_rows.data());
  for (int k = 0; k < tried; ++k) largest[k] = std::max(largest[k], in_rows[k]);
}

int PivotPanel::try_run(int first, int width) {
  const int n = columns_.rows;
  const bool is_general = rule_.form == Form::general;
  const Buffer squares(kernels_.workspace(), width, 4 * width, columns_.is_real());
  const auto square_at = [&](int place) { return squares.block(0, place * width, width, width); };
  const ColumnElimination own{square_at(0),    square_at(1),     square_at(2),
                              rule_.threshold, negligible_pivot, is_general ? square_at(3) : Matrix{}};
  kernels_.copy(own.columns, columns_.block(first, first, width, width), 1, stored_part(rule_.form));
  kernels_.mirror(own.columns, rule_.form);
  const int tried = kernels_.table().eliminate_columns(own);
  if (tried == 0) return least_of_all(0);
  kernels_.count(std::int64_t{width} * (width - 1) * tried);

  std::array<double, KernelTable::widest_panel> largest{};
  eliminate_outside(own, first, tried, largest.data());
  const Matrix& across = is_general ? own.rows : own.right;
  int passed = 0;
  while (passed < tried &&
         square(across(passed, passed)) >= rule_.threshold * rule_.threshold * largest[passed])
    ++passed;
  for (passed = least_of_all(passed); size_ < passed; close(first + size_++)) {
    tally_.add(across(size_, size_));
    across.set(size_, size_, -1);
  }
  if (size_ == 0) return 0;

  for (const auto& [panel, rows] : {std::pair(left_, own.left), std::pair(right_, across)}) {
    kernels_.fill_zero(rows.block(1, 0, size_ - 1, size_), Part::lower);
    kernels_.copy(panel.block(first, 0, width, size_), rows.block(0, 0, width, size_));
  }
  if (is_general) {
    clear_crosses(first, size_);
  } else {
    kernels_.fill_zero(columns_.block(first, first_row_, size_, first - first_row_));
    kernels_.fill_zero(columns_.block(first, first, n - first, size_));
  }
  return size_;
}

void PivotPanel::clear_crosses(int first, int count) {
  const int height = columns_.rows - first_row_;
  kernels_.fill_zero(columns_.block(first_row_, first, height, count));
  kernels_.fill_zero(rows_.block(first, first_row_, count, height));
  if (rows_.re == columns_.re) return;
  // Each has its own copy of the block where they cross.
  kernels_.fill_zero(rows_.block(0, first, rows_.rows, count));
  kernels_.fill_zero(columns_.block(first, 0, count, columns_.cols));
}

void PivotPanel::retire(int k) {
  const int n = columns_.rows;
  const auto clear_row = [](const Matrix& matrix, int row, int from, int to) {
    for (int j = from; j < to; ++j) matrix.re[row + j * matrix.ld] = 0;
    if (matrix.is_real()) return;
    for (int j = from; j < to; ++j) matrix.im[row + j * matrix.ld] = 0;
  };
  if (rule_.form == Form::general) {
    clear_crosses(k, 1);
  } else {
    kernels_.fill_zero(columns_.block(k, k, n - k, 1));
    clear_row(columns_, k, first_row_, k);
  }
  clear_row(left_, k, 0, size_);
  clear_row(right_, k, 0, size_);
  close(k);
}

void PivotPanel::store_row(const Cross& cross, int col) {
  const Matrix target = active(right_, col);
  const Matrix source = active(rule_.form == Form::hermitian ? cross.column : cross.row, 0);
  if (source.re == target.re) return;
  kernels_.copy(target.real_part(), source.real_part());
  if (!target.is_real()) {
    kernels_.copy(target.imaginary_part(), source.imaginary_part(), rule_.form == Form::hermitian ? -1 : 1);
  }
}

void PivotPanel::eliminate_alone(const Cross& cross, int k) {
  const Complex inverse = reciprocal(diagonal(cross, k));
  tally_.add(diagonal(cross, k));
  retire(k);
  kernels_.table().scale_column(active(left_, size_), active(cross.column, 0), inverse, /*accumulate=*/false);
  store_row(cross, size_);
  left_.set(k, size_, -inverse);
  right_.set(k, size_, -1);
  ++size_;
}

bool PivotPanel::try_pair(Cross first, int k, Cross second, int r) {
  open_.re[k] = open_.re[r] = 0;
  for (Cross* cross : {&first, &second}) {
    cross->largest = update(cross->column, left_, right_, k, false);
    if (rule_.form == Form::general) {
      cross->largest = std::max(cross->largest, update(cross->row, right_, left_, k, false));
    }
  }
  open_.re[k] = open_.re[r] = 1;

  const Complex a = diagonal(first, k);
  const Complex d = diagonal(second, r);
  const Complex c = first.column(r, 0);
  Complex b = rule_.form == Form::hermitian ? std::conj(c) : c;
  if (rule_.form == Form::general) b = second.column(k, 0);
  const Complex determinant = a * d - b * c;
  const double size_a = std::sqrt(square(a));
  const double size_d = std::sqrt(square(d));
  const double coupling = std::sqrt(std::max(square(b), square(c)));
  const double size = std::sqrt(square(determinant));
  const double rest_k = std::sqrt(first.largest);
  const double rest_r = std::sqrt(second.largest);
  const double growth = std::max(size_d * rest_k + coupling * rest_r, coupling * rest_k + size_a * rest_r);
  if (!agreed(size > negligible_pivot * std::max({size_a, size_d, coupling}) &&
              size >= rule_.threshold * growth)) {
    return false;
  }

  tally_.add_pair(determinant, a + d);
  retire(k);
  retire(r);
  const Complex scale = reciprocal(determinant);
  const Complex inverse[2][2] = {{d * scale, -b * scale}, {-c * scale, a * scale}};
  for (int j = 0; j < 2; ++j) {
    const Matrix target = active(left_, size_ + j);
    kernels_.table().scale_column(target, active(first.column, 0), inverse[0][j], /*accumulate=*/false);
    kernels_.table().scale_column(target, active(second.column, 0), inverse[1][j], /*accumulate=*/true);
    left_.set(k, size_ + j, -inverse[0][j]);
    left_.set(r, size_ + j, -inverse[1][j]);
  }
  for (int j = 0; j < 2; ++j) {
    store_row(j == 0 ? first : second, size_ + j);
    right_.set(k, size_ + j, j == 0 ? -1 : 0);
    right_.set(r, size_ + j, j == 0 ? 0 : -1);
  }
  size_ += 2;
  return true;
}

}  // namespace findgf::dense
