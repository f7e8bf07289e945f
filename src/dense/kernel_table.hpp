#pragma once

#include <span>
#include <vector>

#include "dense/matrix.hpp"
#include "dense/readahead.hpp"

namespace findgf::dense {

/// The size of the fewest equal parts, in whole units, that are at most `most`.
constexpr int even_part(int total, int most, int unit) {
  const int parts = (total + most - 1) / most;
  return ((total + parts - 1) / parts + unit - 1) / unit * unit;
}

/// Whether a product is so large that every instruction set packs its operands.
inline bool is_divisible(const Matrix& c, std::int64_t depth) {
  return depth * c.rows > 32768 ||
         (!c.is_real() && c.rows >= 64 && c.cols >= 20 && depth >= 12 && depth * c.rows * c.cols >= 192000);
}

/// One column or row of a front, brought up to date by the pivots that its panel still holds.
struct ColumnUpdate {
  Matrix target;        ///< n × 1, updated in place; its storage is padded to whole vectors
  Matrix panel;         ///< n × k, padded likewise
  Matrix coefficients;  ///< 1 × k
  const double* weights;
};

/// A small symmetric front's candidates, or a general square, to be eliminated in their order. All is padded
/// to whole vectors.
struct ColumnElimination {
  Matrix columns;  ///< n × s, with the top square stored whole
  Matrix left;     ///< n × s, as is the next: the rest of the front is to lose left·rightᵀ
  Matrix right;
  double threshold;
  double negligible;
  /// For a general square, this gets each pivot's row, and takes the place of `right` in what is lost.
  Matrix rows{};
};

/// All rows of a panel, or all columns of a general one, once its pivots' own square has been eliminated. All
/// is padded to whole vectors.
struct RowElimination {
  Matrix left;  ///< n × w, as is the next, which holds the front's columns to begin with
  Matrix right;
  Matrix square_left;  ///< w × w, as is the next: what ColumnElimination left of the square
  Matrix square_right;
  const double* weights;
  double* largest;  ///< gets max weightᵢ |rightᵢ|² for each column
};

/// A block that is added to a front: front(to, to) += block(from, from). It may be real where the front is
/// not.
struct Addend {
  Matrix block;
  ExtendAddMap runs;
};

/// The rows and columns [first, end) of a product's target. They begin at multiples of 8.
struct Window {
  int first_row;
  int end_row;
  int first_col;
  int end_col;
};

/// The inner loops, in one implementation.
struct KernelTable {
  static constexpr int scratch_doubles = 1 << 18;
  static constexpr int widest_panel = 48;

  const char* name;
  /// c ← op(a)·op(b), all three real or all three complex.
  void (*multiply)(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update,
                   double* scratch, Readahead& readahead);
  /// The same bits as that, within a window; null for the BLAS, whose rounding depends on the shape. It needs
  /// is_divisible(). With a mirror_sign, `a` must be whole in the window's rows' square.
  void (*multiply_window)(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update,
                          double* scratch, Window window);
  /// target −= panel·coefficientsᵀ, all real or all complex; returns max weightᵢ |targetᵢ|².
  double (*update_column)(const ColumnUpdate& update);
  /// target ← factor·op(source) or += that, for padded n × 1 columns, both real or both complex.
  void (*scale_column)(const Matrix& target, const Matrix& source, Complex factor, bool accumulate);
  /// results[k] ← Σᵢ y(i, others[k]) conj(y(i, col)), for a complex y.
  void (*dots)(const Matrix& y, int col, std::span<const int> others, Complex* results);
  /// Stops before the first pivot that fails its test, and returns how many have passed. All real or all
  /// complex, and at most `widest_panel` columns.
  int (*eliminate_columns)(const ColumnElimination& elimination);
  /// For at most `widest_panel` columns, all real or all complex.
  void (*eliminate_rows)(const RowElimination& elimination);

  // These work on one plane: `re` alone.
  void (*fill_zero)(const Matrix& target, bool lower);
  void (*copy)(const Matrix& target, const Matrix& source, double sign, bool lower);
  void (*transpose)(const Matrix& target, const Matrix& source, double sign);
  /// Sets the strict upper triangle to `sign` times the lower's transpose.
  void (*mirror)(const Matrix& target, double sign);
  /// Between a square's lower triangle and its columns laid end to end.
  void (*pack)(double* packed, const Matrix& source, double sign);
  void (*unpack)(const Matrix& target, const double* packed);

  // Unless the form is general, these read and write lower triangles, and may spill into the upper.
  /// front ← the sum of the addends. Its columns are padded to whole cache lines.
  /// This and the next do the front's columns [first, end). What a map takes across the diagonal goes to
  /// earlier ones.
  void (*assemble)(const Matrix& front, std::span<const Addend> addends, Form form, int first, int end);
  /// block(from, from) ← front(to, to), both complex.
  void (*gather)(const Matrix& block, const Matrix& front, ExtendAddMap runs, Form form, int first, int end);
};

/// Products in the BLAS and plain loops for the rest.
const KernelTable& reference_kernels();

/// Our own kernels for each instruction set of this processor, best first.
std::vector<const KernelTable*> vector_kernels();

}  // namespace findgf::dense
