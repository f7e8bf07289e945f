#pragma once

#include <vector>

#include "dense/matrix.hpp"

namespace findgf::dense {

/// An owning column-major matrix of interleaved complex numbers, as LAPACK wants them.
class ZMatrix {
 public:
  ZMatrix() = default;
  ZMatrix(int rows, int cols);
  explicit ZMatrix(const Matrix& source);
  static ZMatrix identity(int size);

  [[nodiscard]] int rows() const { return rows_; }
  [[nodiscard]] int cols() const { return cols_; }
  [[nodiscard]] int ld() const { return rows_ > 0 ? rows_ : 1; }
  [[nodiscard]] bool empty() const { return rows_ == 0 || cols_ == 0; }
  Complex* data() { return values_.data(); }
  [[nodiscard]] const Complex* data() const { return values_.data(); }
  Complex& operator()(int i, int j) { return values_[i + static_cast<std::size_t>(j) * rows_]; }
  const Complex& operator()(int i, int j) const { return values_[i + static_cast<std::size_t>(j) * rows_]; }

  [[nodiscard]] ZMatrix block(int row, int col, int rows, int cols) const;
  [[nodiscard]] ZMatrix columns(int first, int count) const { return block(0, first, rows_, count); }
  [[nodiscard]] ZMatrix chosen_columns(std::span<const int> chosen) const;
  /// The chosen rows of the chosen columns.
  [[nodiscard]] ZMatrix among(std::span<const int> chosen) const;
  void set_block(int row, int col, const ZMatrix& source);
  void copy_to(const Matrix& target) const;
  [[nodiscard]] ZMatrix adjoint() const;
  [[nodiscard]] double largest() const;
  [[nodiscard]] bool is_real() const;

  /// Adds factor·other.
  ZMatrix& add(Complex factor, const ZMatrix& other);
  ZMatrix& scale(Complex factor);
  void scale_column(int col, Complex factor);

  template <class Archive>
  void serialize(Archive& archive, unsigned /*version*/) {
    archive& rows_& cols_& values_;
  }

 private:
  int rows_ = 0;
  int cols_ = 0;
  std::vector<Complex> values_;
};

/// op(a)·op(b). An operand can be conjugated only together with being transposed.
ZMatrix product(const ZMatrix& a, Op op_a, const ZMatrix& b, Op op_b);
inline ZMatrix operator*(const ZMatrix& a, const ZMatrix& b) {
  return product(a, plain, b, plain);
}
inline ZMatrix operator+(ZMatrix a, const ZMatrix& b) {
  a.add(1, b);
  return a;
}
inline ZMatrix operator-(ZMatrix a, const ZMatrix& b) {
  a.add(-1, b);
  return a;
}
inline ZMatrix operator*(Complex factor, ZMatrix a) {
  a.scale(factor);
  return a;
}

ZMatrix side_by_side(const ZMatrix& left, const ZMatrix& right);
ZMatrix stacked(const ZMatrix& top, const ZMatrix& bottom);

/// LU with partial pivoting.
class Lu {
 public:
  explicit Lu(ZMatrix a);

  /// The modulus of the smallest pivot, and the column that it belongs to.
  [[nodiscard]] double smallest_pivot() const;
  [[nodiscard]] int weakest_column() const;

  [[nodiscard]] Complex log_determinant() const;
  [[nodiscard]] ZMatrix inverse() const;
  /// A⁻¹ b.
  [[nodiscard]] ZMatrix solve(ZMatrix b) const;
  /// b A⁻¹, where b's rows from `sparse_row` on are zero in the columns before `sparse_col`.
  [[nodiscard]] ZMatrix solve_right(ZMatrix b, int sparse_row = 0, int sparse_col = 0) const;

 private:
  ZMatrix factors_;
  std::vector<int> pivots_;
};

struct HermitianEigen {
  std::vector<double> values;  ///< ascending
  ZMatrix vectors;
};
/// Reads the lower triangle. A real matrix gets real vectors.
HermitianEigen hermitian_eigen(ZMatrix a);

}  // namespace findgf::dense
