#pragma once

#include "blocks/block_fronts.hpp"
#include "blocks/row_values.hpp"
#include "engine/factorisation.hpp"

namespace findgf::blocks {

/// Takes one back-substitution's results from the fronts to the caller's blocks. On their way they are summed
/// into the diagonals of A·Gr and of A·G< − Σ·Gr†.
class BlockOutputs final : public engine::Outputs {
 public:
  /// A matrix, and what becomes of its Green's function.
  struct Source {
    const TiledMatrix* matrix;
    const Results* results;
    TileScales scales;
    std::span<const Complex> phases;  ///< of a Σ's parts
  };
  struct LesserCheck {
    double residual;  ///< over the largest term
    double largest;   ///< on the diagonal of K̂
  };

  /// The first source is A, and the others are the Σ.
  BlockOutputs(const dense::Kernels& kernels, const Bench& bench, std::span<const Source> sources);

  void read(const Step& step, const StepFactor& factor, std::span<const parallel::Block> fronts,
            Form form) override;

  // These are collective.
  engine::Check check_retarded(const Communicator& comm, RowCombiner& combine, Index base);
  LesserCheck check_lesser(std::size_t source, const Communicator& comm, RowCombiner& combine);

 private:
  /// A tile's two sides.
  struct Pieces {
    Matrix own;
    Matrix across;
  };
  struct Sizes {
    double largest_term = 0;
    // Of the diagonal:
    double peak = -1;
    Index peak_row = 0;
    double trace = 0;
    double resonant_trace = 0;
  };
  struct Sums {
    RowValues rows;
    std::vector<Sizes> sizes;  // by pair

    [[nodiscard]] Sizes total() const;
  };
  class FrontReader;

  [[nodiscard]] static Pieces rooms(Bench::Place first, const Tile& tile);
  void add_sums(Sums& sums, const Tile& tile, const Pieces& x, const Pieces& y, dense::Term term) const;
  void note_diagonal(std::size_t source, const Tile& tile, const Matrix& values);
  void hand_over(const Source& source, const Tile& tile, const Pieces& pieces) const;
  /// The worst row's sum, and the largest term.
  static std::array<double, 2> worst_sum(Sums& sums, Complex expected, const Communicator& comm,
                                         RowCombiner& combine);

  const dense::Kernels& kernels_;
  const Bench& bench_;
  std::span<const Source> sources_;
  std::vector<Sums> sums_;
};

}  // namespace findgf::blocks
