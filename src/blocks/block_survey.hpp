#pragma once

#include "blocks/row_values.hpp"
#include "blocks/tiles.hpp"
#include "engine/equilibration.hpp"

namespace findgf::blocks {

/// Checks matrices of blocks, finds or imposes their symmetry, and has them scaled. Every call is collective.
class Surveyor {
 public:
  Surveyor(const Communicator& comm, const Bench& bench, RowCombiner& combine, Index base, bool use_symmetry)
      : comm_(comm), bench_(bench), combine_(combine), base_(base), use_symmetry_(use_symmetry) {}

  engine::SymmetryOfA prepare_a(TiledMatrix& a, Symmetry declared);
  /// With the last A's scaling.
  engine::SigmaParts prepare_sigma(TiledMatrix& sigma, Symmetry declared, const std::string& name);

  // Of the last A.
  [[nodiscard]] std::span<const char> is_real() const { return is_real_; }
  /// From Ĝ to Gr, and from K̂ to G<.
  [[nodiscard]] TileScales of_retarded() const { return scaled(scales_.cols, scales_.rows); }
  [[nodiscard]] TileScales of_lesser(double unit) const { return scaled(scales_.cols, scales_.cols, unit); }

 private:
  [[nodiscard]] TileScales scaled(const std::vector<double>& rows, const std::vector<double>& cols,
                                  double unit = 1) const {
    return {is_scaled_ ? rows.data() : nullptr, cols.data(), unit};
  }
  /// Calls visit(first, end) for stretches of the pairs, on several threads.
  template <class Visit>
  void in_stretches(Visit visit) const;
  template <class Visit>
  void each_pair_of_pieces(const TiledMatrix& matrix, int first, int end, Visit visit) const;
  template <class Also>
  engine::Survey survey(const TiledMatrix& matrix, const std::string& name, double rounding,
                        const double* roots, Also also) const;
  [[nodiscard]] Error not_finite(const Tile& tile, const Matrix& own, const Matrix& across,
                                 const std::string& name) const;
  void raise_peaks(RowValues& peaks, const Tile& tile, const Matrix& own, const Matrix& across) const;
  void find_peaks(const TiledMatrix& matrix);
  [[nodiscard]] std::vector<double> roots_of_diagonal(const TiledMatrix& matrix);

  const Communicator& comm_;
  const Bench& bench_;
  RowCombiner& combine_;
  Index base_;
  bool use_symmetry_;
  std::vector<char> is_real_;   // by pair
  std::vector<Complex> peaks_;  // of each row and column
  engine::Scales scales_;
  bool is_scaled_ = false;
};

/// What the kernels have found, for the engine's rules.
inline engine::Survey survey_of(const dense::Comparison& found) {
  return {found.violation, found.excess, found.largest};
}

}  // namespace findgf::blocks
