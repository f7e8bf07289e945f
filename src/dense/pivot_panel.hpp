#pragma once

#include <functional>

#include "dense/kernels.hpp"

namespace findgf::dense {

struct PivotRule {
  Form form = Form::general;
  /// A pivot is taken if its multipliers are at most 1 / threshold.
  double threshold = 0.1;
  /// Take every diagonal pivot in turn, as Cholesky does, and fail on one that is not positive.
  bool definite = false;
};

/// After scaling, a matrix's rows and columns peak near 1, so a pivot this small is rounding.
inline constexpr double negligible_pivot = 0x1p-50;

/// Row `index` of a front is a combination of those already eliminated.
struct SingularPivot {
  int index;
};
struct NotPositiveDefinite {};

/// Chooses pivots and holds their updates back, so that they can be applied as one product.
///
/// The elimination is Gauss–Jordan. With a pivot's row and column cleared in the front F, the up-to-date
/// matrix is F − left·rightᵀ. Eliminating a set S turns F_SS into −F_SS⁻¹, F_BS into 𝓛, F_SB into F_SS⁻¹ F_SB
/// and F_BB into 𝒰. Nothing is exchanged, so a node that finds no pivot simply stays as it is.
class PivotPanel {
 public:
  /// Returns the least of its argument over all who hold rows of the front.
  using Agreement = std::function<int(int)>;

  /// `columns` and `rows` are the candidates' columns and rows of F; `rows` is read for a general form only.
  PivotPanel(Kernels& kernels, const Matrix& columns, const Matrix& rows, int capacity, const PivotRule& rule,
             const Agreement* agreement = nullptr);

  /// Eliminates `k`, or the candidate most strongly coupled to it, or both. Needs room for two more pivots.
  bool try_pivot(int k);

  /// Eliminates up to `width` open candidates from `first` on, for as long as each passes alone in its turn,
  /// and returns how many. The pivots are those that try_pivot() takes, but the tests come after the
  /// arithmetic, which so stays in cache. For an empty panel, and not for a Hermitian front.
  int try_run(int first, int width);

  /// Leaves a row out of the pivot test: it was eliminated before.
  void close(int row) { open_.re[row] = 0; }
  [[nodiscard]] bool is_open(int row) const { return open_.re[row] != 0; }

  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] Matrix left() const { return left_.block(0, 0, left_.rows, size_); }
  [[nodiscard]] Matrix right() const { return right_.block(0, 0, right_.rows, size_); }

  /// Of all the pivots that it has taken.
  [[nodiscard]] const PivotTally& tally() const { return tally_; }

  /// Forgets the pivots held, once the caller has applied them. Rows before `first_row` are not kept up.
  void restart(int first_row);

 private:
  /// A candidate's up-to-date column and row, and the largest squared modulus of their other open entries.
  struct Cross {
    Matrix column;
    Matrix row;
    double largest = 0;
  };

  [[nodiscard]] Matrix active(const Matrix& panel, int col) const;
  Cross load(int k, int slot);
  double update(const Matrix& target, const Matrix& panel, const Matrix& coefficients, int k, bool subtract);
  [[nodiscard]] Complex diagonal(const Cross& cross, int k) const;
  [[nodiscard]] int least_of_all(int value) const;
  [[nodiscard]] bool agreed(bool verdict) const { return least_of_all(verdict ? 1 : 0) == 1; }
  [[nodiscard]] bool passes_alone(const Cross& cross, int k) const;
  [[nodiscard]] int partner_of(const Cross& cross, int k) const;
  bool try_pair(Cross first, int k, Cross second, int r);
  void eliminate_alone(const Cross& cross, int k);
  /// The rows outside a run's square. `largest` gets each pivot's largest squared entry there.
  void eliminate_outside(const ColumnElimination& own, int first, int tried, double* largest);
  /// Zeroes some pivots' rows and columns in a general front.
  void clear_crosses(int first, int count);
  void retire(int k);
  void store_row(const Cross& cross, int col);

  Kernels& kernels_;
  Matrix columns_;
  Matrix rows_;
  PivotRule rule_;
  const Agreement* agreement_;
  Buffer storage_;
  Matrix left_;
  Matrix right_;
  Matrix spare_;
  Matrix open_;
  PivotTally tally_;
  int size_ = 0;
  int first_row_ = 0;
};

}  // namespace findgf::dense
