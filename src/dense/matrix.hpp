#pragma once

#include <cassert>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <span>

namespace findgf::dense {

using Complex = std::complex<double>;

/// How a square matrix's upper triangle follows from its lower, which is then the only one stored.
enum class Form { general, symmetric, hermitian };

/// The entry across the diagonal from this one, in a form that is not general.
inline Complex reflected(Complex value, Form form) {
  return form == Form::hermitian ? std::conj(value) : value;
}

/// std::complex's product checks for infinities, which keeps a loop from being vectorised.
inline Complex times(Complex x, Complex y) {
  return {x.real() * y.real() - x.imag() * y.imag(), x.real() * y.imag() + x.imag() * y.real()};
}

/// A column-major view with the real and imaginary parts in separate planes, so that vector code needs
/// no shuffles and a real matrix is simply one without `im`. Kernels may read up to `overread` doubles
/// past a column, which storage from an Arena allows.
struct Matrix {
  static constexpr int overread = 32;
  /// So many of those may be written back as they were, which would undo another thread's work there.
  static constexpr int written_back = 3;

  double* re = nullptr;
  double* im = nullptr;
  int rows = 0;
  int cols = 0;
  std::ptrdiff_t ld = 0;

  [[nodiscard]] bool is_real() const { return im == nullptr; }
  /// Whether threads can write different columns at once.
  [[nodiscard]] bool has_margin() const { return ld >= rows + written_back; }
  [[nodiscard]] bool empty() const { return rows == 0 || cols == 0; }

  [[nodiscard]] Matrix block(int row, int col, int row_count, int col_count) const {
    assert(row >= 0 && col >= 0 && row_count >= 0 && col_count >= 0);
    const std::ptrdiff_t offset = row + col * ld;
    return {re + offset, im != nullptr ? im + offset : nullptr, row_count, col_count, ld};
  }
  [[nodiscard]] Matrix real_part() const { return {re, nullptr, rows, cols, ld}; }
  [[nodiscard]] Matrix imaginary_part() const { return {im, nullptr, rows, cols, ld}; }

  [[nodiscard]] Complex operator()(int i, int j) const {
    return {re[i + j * ld], im != nullptr ? im[i + j * ld] : 0.0};
  }
  [[nodiscard]] Complex entry(int i, int j, Form form) const {
    return form == Form::general || i >= j ? (*this)(i, j) : reflected((*this)(j, i), form);
  }
  void set(int i, int j, Complex value) const {
    re[i + j * ld] = value.real();
    if (im != nullptr) im[i + j * ld] = value.imag();
  }
  void add(int i, int j, Complex value) const {
    re[i + j * ld] += value.real();
    if (im != nullptr) im[i + j * ld] += value.imag();
  }
};

/// A front's four blocks, for S and B.
template <class Front>
struct Quarters {
  Quarters(const Front& front, int s)
      : ss(front.block(0, 0, s, s)),
        sb(front.block(0, s, s, front.rows - s)),
        bs(front.block(s, 0, front.rows - s, s)),
        bb(front.block(s, s, front.rows - s, front.rows - s)) {}
  Front ss;
  Front sb;
  Front bs;
  Front bb;
};

/// What to do to an operand before using it.
struct Op {
  bool transpose = false;
  bool conjugate = false;
  /// For a product's first operand, if it is not transposed. Unless this is 0, only its lower triangle is
  /// given, and the product may fill in the upper: the transpose, with this sign on the last plane.
  int mirror_sign = 0;

  [[nodiscard]] constexpr Op then(Op next) const {
    return {transpose != next.transpose, conjugate != next.conjugate};
  }
};
inline constexpr Op plain{};
inline constexpr Op transposed{true, false};
inline constexpr Op adjoint{true, true};

/// The operation that turns one triangle of this form into the other.
constexpr Op reflection(Form form) {
  return {true, form == Form::hermitian};
}

/// Takes a square as it is stored in this form.
constexpr Op stored_as(Form form) {
  return {false, false, form == Form::general ? 0 : form == Form::symmetric ? 1 : -1};
}

/// How a product meets its target.
struct Update {
  double sign = 1;
  bool accumulate = false;
  /// Only entries with row ≥ column are wanted; some just above the diagonal may be overwritten.
  bool lower = false;
  /// A rank's part of a shared triangle has a diagonal of another slope: `rise` rows in `run` columns.
  std::uint16_t rise = 1;
  std::uint16_t run = 1;

  [[nodiscard]] constexpr Update lower_if(bool condition) const { return {sign, accumulate, condition}; }
  [[nodiscard]] constexpr Update lower_only() const { return {sign, accumulate, true}; }
  /// Of those wanted in a column.
  [[nodiscard]] constexpr int first_row(int col) const {
    return !lower ? 0 : rise == run ? col : static_cast<int>(std::int64_t{col} * rise / run);
  }
};
inline constexpr Update assign{1, false};
inline constexpr Update assign_negated{-1, false};
inline constexpr Update add_to{1, true};
inline constexpr Update subtract_from{-1, true};

/// Which entries of a square, or of a trapezoid, an operation has to set.
enum class Part { whole, lower };
/// What a matrix of this form stores.
constexpr Part stored_part(Form form) {
  return form == Form::general ? Part::whole : Part::lower;
}

/// `length` consecutive indices that go from `from` in a block to `to` in a front.
struct IndexRun {
  int from;
  int to;
  int length;
};
/// Where all of a block's indices go in a front.
using ExtendAddMap = std::span<const IndexRun>;

}  // namespace findgf::dense
