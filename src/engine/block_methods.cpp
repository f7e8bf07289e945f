// In the paper's letters F_SS = [A B; C D], where B and C are sparse, F_BS = [P 0; 0 S] and F_SB = [W 0; 0
// Z]. A corner node is simply in both P and S. The methods are the transposes of the paper's, at the same
// cost, so that they yield 𝓛, which G< needs.

#include "engine/block_methods.hpp"

#include <cmath>

#include "dense/zmatrix.hpp"

namespace findgf::engine {
namespace {

using dense::Buffer;
using dense::Form;
using dense::Keep;
using dense::Matrix;
using dense::ZMatrix;

// Under this size the extra copies cost more time than the zeros save.
constexpr int smallest_split_front = 24;

struct NearSingular {};

Merge cheapest_method(const analysis::Step& step, Keep keep) {
  const double m = step.eliminated / 2.0;
  const double n = step.kept / 2.0;
  const double parallel = 8 * m / 3 + 4 * n;
  const double sequential = 4 * m / 3 + 5 * n;
  const double block_lu = 4 * m / 3 + (keep == Keep::schur ? 4 : 6) * n + n * n / m;
  if (block_lu < std::min(parallel, sequential)) return Merge::block_lu;
  return parallel < sequential ? Merge::parallel_inverse : Merge::sequential_inverse;
}

class SparseFront {
 public:
  SparseFront(dense::Kernels& kernels, const Matrix& front, const analysis::Step& step,
              const dense::PivotRule& rule, Keep keep)
      : kernels_(kernels),
        front_(front),
        rule_(rule),
        keep_(keep),
        s_(step.eliminated),
        b_(step.kept),
        m1_(step.halves.left_eliminated),
        m2_(s_ - m1_),
        n1_(step.halves.left_kept + step.halves.corners),
        n2_(b_ - step.halves.left_kept),
        multipliers_(kernels.workspace(), b_, s_) {
    kernels_.fill_zero(multipliers_);
  }

  void parallel_inverse() {
    const Buffer ca = sparse_times(c(), inverse(a()));
    const Buffer bd = sparse_times(b(), inverse(d()));
    const Buffer p_part = divided(p(), reduced(a(), bd, c()));
    const Buffer s_part = divided(s(), reduced(d(), ca, b()));
    kernels_.copy(left(0, n1_), p_part);
    kernels_.copy(right(b_ - n2_, n2_), s_part);
    kernels_.multiply(right(0, n1_), dense::subtract_from, p_part, bd);
    kernels_.multiply(left(b_ - n2_, n2_), dense::subtract_from, s_part, ca);
    update_by_multipliers();
  }

  void sequential_inverse() {
    const Buffer ca = divide_by_upper_factor();
    kernels_.multiply(left(0, b_), dense::subtract_from, right(0, b_), ca);
    update_by_multipliers();
  }

  void block_lu() {
    const Buffer ca = divide_by_upper_factor();
    check(multipliers_);
    const Buffer caw = make(m2_, n1_);
    kernels_.multiply(caw, dense::assign, ca, w());
    kernels_.multiply(front_.block(s_, s_, n1_, n1_), dense::subtract_from, left(0, n1_), w());
    kernels_.multiply(front_.block(s_, s_, b_, n1_), dense::add_to, right(0, b_), caw);
    kernels_.multiply(front_.block(s_, s_ + b_ - n2_, b_, n2_), dense::subtract_from, right(0, b_), z());
    finish_multipliers(ca);
  }

  void naive_lu() {
    const dense::Lu lu = factored(front_.block(0, 0, s_, s_));
    lu.solve_right(ZMatrix(front_.block(s_, 0, b_, s_)), n1_, m1_).copy_to(multipliers_);
    kernels_.count((std::int64_t{s_} * s_ * (b_ + n1_) + std::int64_t{m2_} * m2_ * (b_ - n1_)) / 2);
    update_by_multipliers();
  }

  /// The left half is eliminated without the right, which it reaches only through the sparse C.
  void symmetric() {
    const Op reflect = dense::reflection(rule_.form);
    const Buffer first = make(m1_ + n1_, m1_ + n1_);
    kernels_.fill_zero(first);
    kernels_.copy(first.block(0, 0, m1_, m1_), a(), 1, dense::Part::lower);
    kernels_.copy(first.block(m1_, 0, n1_, m1_), p());
    kernels_.copy(first.block(m1_, m1_, n1_, n1_), front_.block(s_, s_, n1_, n1_), 1, dense::Part::lower);
    eliminate_all(first, m1_, Keep::inverse);
    const Buffer a_inverse = make(m1_, m1_);
    kernels_.copy(a_inverse, first.block(0, 0, m1_, m1_), -1, dense::Part::lower);
    kernels_.mirror(a_inverse, rule_.form);
    const Buffer ca = sparse_times(c(), a_inverse);
    const Buffer coupling = make(m1_, m2_);
    kernels_.transpose(coupling, c(), reflect);

    const Buffer second = make(m2_ + b_, m2_ + b_);
    kernels_.fill_zero(second);
    kernels_.copy(second, front_.block(m1_, m1_, m2_ + b_, m2_ + b_), 1, dense::Part::lower);
    kernels_.copy(second.block(m2_, m2_, n1_, n1_), first.block(m1_, m1_, n1_, n1_), 1, dense::Part::lower);
    subtract_times_sparse(second.block(0, 0, m2_, m2_), ca, coupling);
    subtract_times_sparse(second.block(m2_, 0, n1_, m2_), first.block(m1_, 0, n1_, m1_), coupling);
    eliminate_all(second, m2_, keep_);

    kernels_.copy(front_.block(s_, s_, b_, b_), second.block(m2_, m2_, b_, b_), 1, dense::Part::lower);
    kernels_.copy(left(0, n1_), first.block(m1_, 0, n1_, m1_));
    kernels_.copy(right(0, b_), second.block(m2_, 0, b_, m2_));
    finish_multipliers(ca);
  }

 private:
  using Op = dense::Op;

  [[nodiscard]] Matrix a() const { return front_.block(0, 0, m1_, m1_); }
  [[nodiscard]] Matrix b() const { return front_.block(0, m1_, m1_, m2_); }
  [[nodiscard]] Matrix c() const { return front_.block(m1_, 0, m2_, m1_); }
  [[nodiscard]] Matrix d() const { return front_.block(m1_, m1_, m2_, m2_); }
  [[nodiscard]] Matrix p() const { return front_.block(s_, 0, n1_, m1_); }
  [[nodiscard]] Matrix s() const { return front_.block(s_ + b_ - n2_, m1_, n2_, m2_); }
  [[nodiscard]] Matrix w() const { return front_.block(0, s_, m1_, n1_); }
  [[nodiscard]] Matrix z() const { return front_.block(m1_, s_ + b_ - n2_, m2_, n2_); }
  // Rows of 𝓛, in the columns of one half.
  [[nodiscard]] Matrix left(int row, int rows) const { return multipliers_.block(row, 0, rows, m1_); }
  [[nodiscard]] Matrix right(int row, int rows) const { return multipliers_.block(row, m1_, rows, m2_); }

  Buffer make(int rows, int cols) { return {kernels_.workspace(), rows, cols}; }

  /// A block of pivots may grow as much as two single ones.
  void check(const Matrix& multipliers, int power = 2) const {
    const double bound = std::pow(rule_.threshold, -2 * power);
    for (int j = 0; j < multipliers.cols; ++j) {
      for (int i = 0; i < multipliers.rows; ++i) {
        const Complex value = multipliers(i, j);
        if (!(value.real() * value.real() + value.imag() * value.imag() <= bound)) throw NearSingular{};
      }
    }
  }

  void eliminate_all(const Matrix& front, int count, Keep keep) {
    std::vector<int> position;
    try {
      if (dense::gauss_jordan(kernels_, front, count, rule_, keep, position) < count) throw NearSingular{};
    } catch (const dense::SingularPivot&) {
      throw NearSingular{};
    }
  }

  dense::Lu factored(const Matrix& square) {
    dense::Lu lu{ZMatrix(square)};
    kernels_.count(std::int64_t{square.rows} * square.rows * square.rows / 3);
    if (!(lu.smallest_pivot() > std::pow(rule_.threshold, 6))) throw NearSingular{};
    return lu;
  }

  Buffer inverse(const Matrix& square) {
    Buffer result = make(square.rows, square.rows);
    factored(square).inverse().copy_to(result);
    kernels_.count(std::int64_t{2} * square.rows * square.rows * square.rows / 3);
    check(result, 4);
    return result;
  }

  /// rows·square⁻¹.
  Buffer divided(const Matrix& rows, const Matrix& square) {
    Buffer result = make(rows.rows, rows.cols);
    factored(square).solve_right(ZMatrix(rows)).copy_to(result);
    kernels_.count(std::int64_t{rows.rows} * rows.cols * rows.cols);
    return result;
  }

  template <class Visit>
  void each_nonzero(const Matrix& sparse, int length, Visit visit) {
    for (int j = 0; j < sparse.cols; ++j) {
      for (int i = 0; i < sparse.rows; ++i) {
        const Complex value = sparse(i, j);
        if (value == 0.0) continue;
        for (int k = 0; k < length; ++k) visit(i, j, k, value);
        kernels_.count(length);
      }
    }
  }

  Buffer sparse_times(const Matrix& sparse, const Matrix& full) {
    Buffer result = make(sparse.rows, full.cols);
    kernels_.fill_zero(result);
    each_nonzero(sparse, full.cols,
                 [&](int i, int j, int k, Complex value) { result.add(i, k, value * full(j, k)); });
    check(result);
    return result;
  }

  void subtract_times_sparse(const Matrix& target, const Matrix& full, const Matrix& sparse) {
    each_nonzero(sparse, full.rows,
                 [&](int i, int j, int k, Complex value) { target.add(k, j, -full(k, i) * value); });
  }

  Buffer reduced(const Matrix& square, const Matrix& full, const Matrix& sparse) {
    Buffer result = make(square.rows, square.cols);
    kernels_.copy(result, square);
    subtract_times_sparse(result, full, sparse);
    return result;
  }

  /// Leaves F_BS [A B; 0 D̃]⁻¹ in the multipliers, and returns C A⁻¹.
  Buffer divide_by_upper_factor() {
    const Buffer a_inverse = inverse(a());
    Buffer ca = sparse_times(c(), a_inverse);
    kernels_.multiply(left(0, n1_), dense::assign, p(), a_inverse);
    check(left(0, n1_));
    kernels_.copy(right(b_ - n2_, n2_), s());
    subtract_times_sparse(right(0, n1_), left(0, n1_), b());
    kernels_.copy(right(0, b_), divided(right(0, b_), reduced(d(), ca, b())));
    return ca;
  }

  void finish_multipliers(const Matrix& ca) {
    if (keep_ == Keep::schur) return;
    kernels_.multiply(left(0, b_), dense::subtract_from, right(0, b_), ca);
    kernels_.copy(front_.block(s_, 0, b_, s_), multipliers_);
  }

  void update_by_multipliers() {
    check(multipliers_);
    kernels_.multiply(front_.block(s_, s_, b_, n1_), dense::subtract_from, left(0, b_), w());
    kernels_.multiply(front_.block(s_, s_ + b_ - n2_, b_, n2_), dense::subtract_from, right(0, b_), z());
    kernels_.copy(front_.block(s_, 0, b_, s_), multipliers_);
  }

  dense::Kernels& kernels_;
  Matrix front_;
  dense::PivotRule rule_;
  Keep keep_;
  int s_;
  int b_;
  int m1_;  // the sizes of A and D
  int m2_;
  int n1_;  // the rows of P and S
  int n2_;
  Buffer multipliers_;
};

}  // namespace

bool takes_block_method(const analysis::Step& step, Merge merge) {
  const analysis::Halves& halves = step.halves;
  return halves.exist && halves.left_eliminated > 0 && halves.left_eliminated < step.eliminated &&
         merge != Merge::dense && (merge != Merge::cheapest || step.size() >= smallest_split_front);
}

bool eliminate_by_blocks(dense::Kernels& kernels, const Matrix& front, const analysis::Step& step,
                         Merge merge, const dense::PivotRule& rule, Keep keep) {
  SparseFront sparse(kernels, front, step, rule, keep);
  try {
    if (merge == Merge::cheapest && rule.form != Form::general) {
      sparse.symmetric();
      return true;
    }
    kernels.mirror(front, rule.form);
    if (merge == Merge::cheapest) merge = cheapest_method(step, keep);
    if (merge == Merge::parallel_inverse) sparse.parallel_inverse();
    if (merge == Merge::sequential_inverse) sparse.sequential_inverse();
    if (merge == Merge::block_lu) sparse.block_lu();
    if (merge == Merge::naive_lu) sparse.naive_lu();
    return true;
  } catch (const NearSingular&) {
    return false;
  }
}

}  // namespace findgf::engine
