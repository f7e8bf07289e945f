#include "dense/kernels.hpp"

#include <array>
#include <functional>

#include "dense/windows.hpp"
#include "threads/loops.hpp"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace findgf::dense {
namespace {

constexpr int line = 8;

bool is_small(const Matrix& matrix) {
  return std::int64_t{matrix.rows} * matrix.cols < 4 * std::int64_t{threads::least_items};
}

/// Calls visit(first, end) for bands of `count` columns, which threads write in `target` at once.
template <class Visit>
void each_band(const Matrix& target, int count, int unit, Visit visit) {
  if (is_small(target) || !target.has_margin()) return visit(0, count);
  threads::each_stretch(count, 2.0 * threads::least_items / target.rows, visit, unit);
}

/// Calls visit(part), where part(m) is a band of a matrix of the target's shape. Of a lower trapezoid, that
/// is one too.
template <class Visit>
void in_bands(const Matrix& target, bool lower, Visit visit) {
  if (is_small(target)) return visit(std::identity());
  each_band(target, lower ? std::min(target.rows, target.cols) : target.cols, 1, [&](int first, int end) {
    const int top = lower ? first : 0;
    visit([&](const Matrix& whole) { return whole.block(top, first, target.rows - top, end - first); });
  });
}

std::ptrdiff_t packed_before(int col, int size) {
  return entry_count(size, col, /*lower=*/true);
}

}  // namespace

const KernelTable& fastest_kernels() {
  const std::vector<const KernelTable*> tables = vector_kernels();
  return tables.empty() ? reference_kernels() : *tables.front();
}

Kernels::Kernels(const KernelTable& table)
    : table_(&table), scratch_(scratch_arena_.take(KernelTable::scratch_doubles)) {}

void Kernels::multiply_alike(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b,
                             Update update) {
  const int depth = op_a.transpose ? a.rows : a.cols;
  const bool may_divide = is_divisible(c, depth) && c.has_margin() && table_->multiply_window != nullptr;
  const Windows windows = may_divide ? Windows(c, depth, update) : Windows();
  if (windows.count() <= 1) return table_->multiply(c, a, op_a, b, op_b, update, scratch_, readahead_);
  threads::each(op_a.mirror_sign != 0 ? windows.down() : 0, [&](int k) {
    const auto [first, end, first_col, end_col] = windows[k];
    const Matrix square = a.block(first, first, end - first, end - first);
    table_->mirror(square, square.is_real() ? op_a.mirror_sign : 1);
    if (!square.is_real()) table_->mirror(square.imaginary_part(), op_a.mirror_sign);
  });
  std::mutex for_own_scratch;
  threads::each(windows.count(), [&](int k) {
    // A shared front's product must not throw between its messages, so a thread without room borrows ours.
    double* room = scratch_;
    std::unique_lock lock(for_own_scratch, std::defer_lock);
    try {
      room = room_of_thread<Kernels, KernelTable::scratch_doubles>();
    } catch (const std::bad_alloc&) {
      lock.lock();
    }
    table_->multiply_window(c, a, op_a, b, op_b, update, room, windows[k]);
  });
}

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
  if (!a.is_real() && !b.is_real()) return multiply_alike(c, a, op_a, b, op_b, update);

  const Op op_a_re{op_a.transpose, false, op_a.mirror_sign == 0 ? 0 : 1};
  multiply_alike(c.real_part(), a.real_part(), op_a_re, b.real_part(), op_b, update);
  if (c.is_real()) return;
  if (a.is_real() && b.is_real()) {
    if (!update.accumulate)
      fill_zero(c.imaginary_part(), update.lower && update.rise >= update.run ? Part::lower : Part::whole);
    return;
  }
  if ((a.is_real() ? op_b : op_a).conjugate) update.sign = -update.sign;
  multiply_alike(c.imaginary_part(), a.is_real() ? a : a.imaginary_part(), a.is_real() ? op_a_re : op_a,
                 b.is_real() ? b : b.imaginary_part(), op_b, update);
}

void Kernels::fill_zero(const Matrix& target, Part part) const {
  const bool lower = part == Part::lower;
  if (target.empty()) return;
  in_bands(target, lower, [&](auto band) {
    table_->fill_zero(band(target), lower);
    if (!target.is_real()) table_->fill_zero(band(target).imaginary_part(), lower);
  });
}

void Kernels::copy(const Matrix& target, const Matrix& source, double sign, Part part) const {
  const bool lower = part == Part::lower;
  if (target.empty()) return;
  in_bands(target, lower, [&](auto band) {
    table_->copy(band(target), band(source), sign, lower);
    if (target.is_real()) return;
    if (source.is_real()) return table_->fill_zero(band(target).imaginary_part(), lower);
    table_->copy(band(target).imaginary_part(), band(source).imaginary_part(), sign, lower);
  });
}

void Kernels::transpose(const Matrix& target, const Matrix& source, Op op) const {
  if (target.empty()) return;
  each_band(target, target.cols, line, [&](int first, int end) {
    const Matrix to = target.block(0, first, target.rows, end - first);
    const Matrix from = source.block(first, 0, end - first, source.cols);
    table_->transpose(to, from, 1);
    if (to.is_real()) return;
    if (from.is_real()) return table_->fill_zero(to.imaginary_part(), /*lower=*/false);
    table_->transpose(to.imaginary_part(), from.imaginary_part(), op.conjugate ? -1 : 1);
  });
}

void Kernels::pack(const Matrix& packed, const Matrix& source, double sign) const {
  const int n = source.rows;
  for (const auto& [to, plane] :
       {std::pair(packed.re, source.real_part()), {packed.im, source.imaginary_part()}}) {
    if (plane.re == nullptr) continue;
    // Packed columns have no margin, so a band's last one goes entry by entry, unless it is the very last.
    each_band(source, source.cols, line, [&, to = to, plane = plane](int first, int end) {
      const int last = end == source.cols ? end : end - 1;
      table_->pack(to + packed_before(first, n), plane.block(first, first, n - first, last - first), sign);
      for (int i = last; i < n && last < end; ++i)
        to[packed_before(last, n) + i - last] = sign * plane.re[i + last * plane.ld];
    });
  }
}

void Kernels::unpack(const Matrix& target, const Matrix& packed) const {
  each_band(target, target.cols, 1, [&](int first, int end) {
    const Matrix band = target.block(first, first, target.rows - first, end - first);
    table_->unpack(band, packed.re + packed_before(first, target.rows));
    if (band.is_real()) return;
    if (packed.is_real()) return table_->fill_zero(band.imaginary_part(), /*lower=*/true);
    table_->unpack(band.imaginary_part(), packed.im + packed_before(first, target.rows));
  });
}

void Kernels::mirror(const Matrix& target, Form form) const {
  if (form == Form::general || target.empty()) return;
  each_band(target, target.cols, line, [&](int first, int end) {
    const auto fill = [&](const Matrix& plane, double sign) {
      if (first > 0)
        table_->transpose(plane.block(0, first, first, end - first),
                          plane.block(first, 0, end - first, first), sign);
      table_->mirror(plane.block(first, first, end - first, end - first), sign);
    };
    fill(target.real_part(), 1);
    if (target.is_real()) return;
    fill(target.imaginary_part(), form == Form::hermitian ? -1 : 1);
    for (int i = first; i < end && form == Form::hermitian; ++i) target.im[i + i * target.ld] = 0;
  });
}

void Kernels::assemble(const Matrix& front, std::span<const Addend> addends, Form form) const {
  const auto is_in_order = [](const Addend& addend) {
    return std::ranges::is_sorted(addend.runs, {}, &IndexRun::to);
  };
  const auto do_band = [&](int first, int end) { table_->assemble(front, addends, form, first, end); };
  if (is_small(front) || (form != Form::general && !std::ranges::all_of(addends, is_in_order)))
    return do_band(0, front.cols);
  each_band(front, front.cols, 2 * line, do_band);
}

void Kernels::gather(const Matrix& block, const Matrix& front, ExtendAddMap runs, Form form) const {
  each_band(block, front.cols, line,
            [&](int first, int end) { table_->gather(block, front, runs, form, first, end); });
}

void Kernels::eliminate_rows(const RowElimination& elimination) const {
  const int rows = elimination.right.rows;
  const int cols = elimination.right.cols;
  constexpr int least_rows = 96;
  if (rows < 2 * least_rows || table_->multiply_window == nullptr) return table_->eliminate_rows(elimination);
  std::fill_n(elimination.largest, cols, 0.0);
  std::mutex mutex;
  const auto do_rows = [&](int first, int end) {
    std::array<double, KernelTable::widest_panel> largest{};
    table_->eliminate_rows({elimination.left.block(first, 0, end - first, cols),
                            elimination.right.block(first, 0, end - first, cols), elimination.square_left,
                            elimination.square_right, elimination.weights + first, largest.data()});
    const std::scoped_lock lock(mutex);
    for (int k = 0; k < cols; ++k) elimination.largest[k] = std::max(largest[k], elimination.largest[k]);
  };
  threads::each_stretch(rows, least_rows, do_rows, 4 * line);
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
