#include "dense/kernels.hpp"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace findgf::dense {

const KernelTable& fastest_kernels() {
  const std::vector<const KernelTable*> tables = vector_kernels();
  return tables.empty() ? reference_kernels() : *tables.front();
}

Kernels::Kernels(const KernelTable& table)
    : table_(&table), scratch_(scratch_arena_.take(KernelTable::scratch_doubles)) {}

void Kernels::multiply(const Matrix& c, Update update, const Matrix& a, Op op_a, const Matrix& b, Op op_b) {
  if (c.empty()) return;
  assert(c.rows == (op_a.transpose ? a.cols : a.rows) && c.cols == (op_b.transpose ? b.rows : b.cols));
  assert(!c.is_real() || (a.is_real() && b.is_real()));
  const int depth = op_a.transpose ? a.rows : a.cols;
  if (depth == 0) {
    if (!update.accumulate)
      fill_zero(c, update.lower && update.rise >= update.run ? Part::lower : Part::whole);
    return;
  }
  if (update.rise == update.run) {
    multiply_adds_ += entry_count(c.rows, c.cols, update.lower) * depth;
  } else {
    for (int j = 0; j < c.cols; ++j)
      multiply_adds_ += std::int64_t{depth} * std::max(0, c.rows - update.first_row(j));
  }
  if (!a.is_real() && !b.is_real())
    return table_->multiply(c, a, op_a, b, op_b, update, scratch_, readahead_);

  const Op op_a_re{op_a.transpose, false, op_a.mirror_sign == 0 ? 0 : 1};
  table_->multiply(c.real_part(), a.real_part(), op_a_re, b.real_part(), op_b, update, scratch_, readahead_);
  if (c.is_real()) return;
  if (a.is_real() && b.is_real()) {
    if (!update.accumulate) table_->fill_zero(c.imaginary_part(), update.lower && update.rise >= update.run);
    return;
  }
  if ((a.is_real() ? op_b : op_a).conjugate) update.sign = -update.sign;
  table_->multiply(c.imaginary_part(), a.is_real() ? a : a.imaginary_part(), a.is_real() ? op_a_re : op_a,
                   b.is_real() ? b : b.imaginary_part(), op_b, update, scratch_, readahead_);
}

void Kernels::fill_zero(const Matrix& target, Part part) const {
  const bool lower = part == Part::lower;
  if (target.empty()) return;
  table_->fill_zero(target, lower);
  if (!target.is_real()) table_->fill_zero(target.imaginary_part(), lower);
}

void Kernels::copy(const Matrix& target, const Matrix& source, double sign, Part part) const {
  const bool lower = part == Part::lower;
  if (target.empty()) return;
  table_->copy(target, source, sign, lower);
  if (target.is_real()) return;
  if (source.is_real()) return table_->fill_zero(target.imaginary_part(), lower);
  table_->copy(target.imaginary_part(), source.imaginary_part(), sign, lower);
}

void Kernels::transpose(const Matrix& target, const Matrix& source, Op op) const {
  if (target.empty()) return;
  table_->transpose(target, source, 1);
  if (target.is_real()) return;
  if (source.is_real()) return table_->fill_zero(target.imaginary_part(), /*lower=*/false);
  table_->transpose(target.imaginary_part(), source.imaginary_part(), op.conjugate ? -1 : 1);
}

void Kernels::pack(const Matrix& packed, const Matrix& source, double sign) const {
  table_->pack(packed.re, source, sign);
  if (!source.is_real()) table_->pack(packed.im, source.imaginary_part(), sign);
}

void Kernels::unpack(const Matrix& target, const Matrix& packed) const {
  table_->unpack(target, packed.re);
  if (target.is_real()) return;
  if (packed.is_real()) return table_->fill_zero(target.imaginary_part(), /*lower=*/true);
  table_->unpack(target.imaginary_part(), packed.im);
}

void Kernels::mirror(const Matrix& target, Form form) const {
  if (form == Form::general || target.empty()) return;
  table_->mirror(target, 1);
  if (target.is_real()) return;
  table_->mirror(target.imaginary_part(), form == Form::hermitian ? -1 : 1);
  for (int i = 0; i < target.rows && form == Form::hermitian; ++i) target.im[i + i * target.ld] = 0;
}

#ifdef __SSE2__
FlushSubnormals::FlushSubnormals() : saved_(_mm_getcsr()) {
  constexpr unsigned flush_results_and_operands = 0x8040;
  _mm_setcsr(saved_ | flush_results_and_operands);
}
FlushSubnormals::~FlushSubnormals() {
  _mm_setcsr(saved_);
}
#else
FlushSubnormals::FlushSubnormals() = default;
FlushSubnormals::~FlushSubnormals() = default;
#endif

}  // namespace findgf::dense
