#pragma once

// Kernels for matrices that come as dense blocks in a caller's memory: one energy at a time on planes, or
// several side by side in the lanes of a vector.

#include <array>
#include <vector>

#include "dense/matrix.hpp"

namespace findgf::dense {

/// Interleaved complex numbers with any strides, and perhaps an axis of energies. Nothing around them is
/// read.
template <class Value>
struct Strided {
  Value* data = nullptr;
  int rows = 0;
  int cols = 0;
  std::ptrdiff_t row_step = 0;
  std::ptrdiff_t col_step = 0;
  std::ptrdiff_t energy_step = 0;

  [[nodiscard]] Strided block(int row, int col, int row_count, int col_count) const {
    return {data + row * row_step + col * col_step, row_count, col_count, row_step, col_step, energy_step};
  }
  [[nodiscard]] Strided transposed() const { return {data, cols, rows, col_step, row_step, energy_step}; }
  [[nodiscard]] Strided diagonal() const { return {data, rows, 1, row_step + col_step, 0, energy_step}; }
  [[nodiscard]] Strided from_energy(std::int64_t energy) const {
    return {data + energy * energy_step, rows, cols, row_step, col_step, energy_step};
  }
};

/// A matrix whose entries each hold several energies: `vectors` times a vector of real parts and one of
/// imaginary parts.
struct LaneMatrix {
  double* data = nullptr;
  int rows = 0;
  int cols = 0;
  std::ptrdiff_t row_step = 0;
  std::ptrdiff_t col_step = 0;
  int vectors = 0;

  [[nodiscard]] double* at(std::ptrdiff_t row, std::ptrdiff_t col) const {
    return data + row * row_step + col * col_step;
  }
  [[nodiscard]] LaneMatrix block(int row, int col, int row_count, int col_count) const {
    return {at(row, col), row_count, col_count, row_step, col_step, vectors};
  }
  [[nodiscard]] LaneMatrix transposed() const { return {data, cols, rows, col_step, row_step, vectors}; }
  [[nodiscard]] LaneMatrix diagonal() const { return {data, rows, 1, row_step + col_step, 0, vectors}; }
};

/// target ← factor·source, or its conjugate times the factor; or target += that.
struct Mix {
  Complex factor = 1;
  bool conjugate = false;
  bool accumulate = false;
};

/// How far entries x are from y, conj(y) and −conj(y). A size is the larger of a number's two parts.
struct Comparison {
  std::array<double, 3> violation{};
  std::array<double, 3> excess{};  ///< beyond the tolerance
  double largest = 0;
  bool is_finite = true;
  bool is_real = true;
};

/// An entry may be off by `share` of its size, or of the product of its row's and its column's root.
template <class Roots>
struct Tolerance {
  double share = 0;
  Roots row_roots{};  ///< without an address for none
  Roots col_roots{};
};

/// Row i's sum gains Σⱼ xᵢⱼ yᵢⱼ; or loses Σⱼ xᵢⱼ conj(yᵢⱼ), which is how Σ Gr† enters a residual.
enum class Term { product, minus_conjugate_product };

struct Place {
  int row;
  int col;
};

struct BlockKernels {
  int lanes;

  // On planes. All are complex but for mix's target.
  void (*load)(const Matrix& target, const Strided<const Complex>& source);
  void (*store)(const Strided<Complex>& target, const Matrix& source);
  void (*mix)(const Matrix& target, const Matrix& source, Mix how);
  void (*scale)(const Matrix& target, const double* of_rows, const double* of_cols);
  void (*compare)(const Matrix& x, const Matrix& y, const Tolerance<const double*>& tolerance,
                  Comparison& found);
  /// Raises each row's and each column's number to its largest entry. Arrays by row are padded.
  void (*raise_peaks)(const Matrix& x, double* of_rows, double* of_cols);
  /// `sums` is a column; `of_cols` has the columns summed in place of the rows. Returns the largest term.
  double (*add_sums)(const Matrix& sums, const Matrix& x, const Matrix& y, Term term, bool of_cols);

  // In lanes. An array of doubles has one for each lane.
  /// The last of so many energies fills the lanes that are left.
  void (*load_lanes)(const LaneMatrix& target, const Strided<const Complex>& source, int energies, Mix how);
  /// Stores that bypass the cache need a fence before another thread reads them.
  void (*store_lanes)(const Strided<Complex>& target, const LaneMatrix& source, int energies, Complex factor,
                      bool bypasses_cache);
  void (*zero_lanes)(const LaneMatrix& target);
  void (*mix_lanes)(const LaneMatrix& target, const LaneMatrix& source, Mix how);
  /// Fills a square's first rows from its first columns, and makes a Hermitian diagonal real there.
  void (*mirror_lanes)(const LaneMatrix& square, int first, Form form);
  void (*multiply_lanes)(const LaneMatrix& c, Update update, const LaneMatrix& a, Op op_a,
                         const LaneMatrix& b, Op op_b);
  /// The same for an `a` that is mostly zero, and not conjugated; `nonzero` lists its other entries row by
  /// row.
  void (*multiply_sparse_lanes)(const LaneMatrix& c, Update update, const LaneMatrix& a,
                                std::span<const Place> nonzero, const LaneMatrix& b, Op op_b);
  /// Lists the entries that are not zero in all lanes. Returns their number, or −1 if there is no room for
  /// them.
  int (*find_nonzero_lanes)(const LaneMatrix& x, std::span<Place> nonzero);
  /// With the pivots in their order. Where one would have a multiplier above `bound`, `growth` becomes
  /// infinite.
  void (*invert_lanes)(const LaneMatrix& square, double bound, double* growth);
  /// To the largest entry, or to infinity if one is NaN.
  void (*raise_lanes)(const LaneMatrix& x, double* largest);
  /// The tolerance's roots are the real parts of columns.
  void (*compare_lanes)(const LaneMatrix& x, const LaneMatrix& y, const Tolerance<LaneMatrix>& tolerance,
                        Comparison& found);
  /// If `sums` has a second column, that is raised to the largest of x in each row. `largest` is of the
  /// terms.
  void (*add_lane_sums)(const LaneMatrix& sums, const LaneMatrix& x, const LaneMatrix& y, Term term,
                        double* largest);
};

/// For each instruction set of this processor, best first. There is always one.
std::vector<const BlockKernels*> block_kernels();

}  // namespace findgf::dense
