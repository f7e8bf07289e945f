#pragma once

#include <findgf/solver.hpp>

namespace findgf {

/// A dense block in the caller's memory, or a stack of them with one for each energy. Entry (i, j) at energy
/// e is data[i * row_stride + j * col_stride + e * energy_stride].
template <class Value>
struct DenseBlock {
  Value* data = nullptr;  ///< null for an input that is zero, or a result that is not wanted
  Index rows = 0;
  Index cols = 0;
  std::int64_t row_stride = 0;
  std::int64_t col_stride = 0;
  std::int64_t energies = 0;  ///< 0 for a single block, which as an input serves all energies
  std::int64_t energy_stride = 0;

  static DenseBlock row_major(Value* data, Index rows, Index cols, std::int64_t energies = 0) {
    return {data, rows, cols, cols, 1, energies, std::int64_t{rows} * cols};
  }
  static DenseBlock column_major(Value* data, Index rows, Index cols, std::int64_t energies = 0) {
    return {data, rows, cols, 1, rows, energies, std::int64_t{rows} * cols};
  }
};
using InputBlock = DenseBlock<const Complex>;
using OutputBlock = DenseBlock<Complex>;

/// What stays the same from one call to the next. Only the constructor reads the arrays.
///
/// The coordinates count blocks. Each rank lists any of them, in any order, and blocks at a repeated position
/// add.
struct BlockStructure {
  std::span<const Index> sizes{};  ///< the rows of each diagonal block; the same on every rank
  Index base = 0;                  ///< the first index, 0 or 1
  Coordinates a{};
  Coordinates sigma{};   ///< of every Σ
  Coordinates wanted{};  ///< of Gr and of every G<
};

struct BlockPositions {
  std::vector<Index> rows;
  std::vector<Index> cols;

  [[nodiscard]] Coordinates at() const { return {rows, cols}; }
};

/// For each i from `first` up to before `end`, in a block tridiagonal matrix of `count` block rows: first the
/// blocks (i, i), then those below, (i + 1, i), and then those above, (i, i + 1). All count from `base`.
FINDGF_EXPORT BlockPositions tridiagonal_blocks(Index count, Index first, Index end, Index base = 0);

/// Blocks of Gr = A⁻¹ and of G< = Gr Σ Gr†, for matrices that are given as dense blocks.
///
/// Every call but statistics() is collective, the destructor too. After an Error the solver is still usable.
class FINDGF_EXPORT BlockSolver {
 public:
  /// Analyses the patterns. Works on its own duplicate of `comm`.
  BlockSolver(MPI_Comm comm, const BlockStructure& structure, const Options& options = {});
  BlockSolver(BlockSolver&&) noexcept;
  BlockSolver& operator=(BlockSolver&&) noexcept;
  BlockSolver(const BlockSolver&) = delete;
  BlockSolver& operator=(const BlockSolver&) = delete;
  ~BlockSolver();

  /// Gr, and gless[m] for each sigmas[m], at all energies of the stack. Each list of blocks follows its
  /// coordinates in the structure. The inputs are read where they lie until the call returns, so no result
  /// may share memory with one.
  void solve(std::span<const InputBlock> a, std::span<const std::span<const InputBlock>> sigmas,
             std::span<const OutputBlock> gr, std::span<const std::span<const OutputBlock>> gless,
             Symmetry of_a = Symmetry::detect, Symmetry of_sigmas = Symmetry::detect);

  /// Of the last solve(). Counts add up over its energies, and the residual is their worst.
  [[nodiscard]] const Statistics& statistics() const;

 private:
  class Implementation;
  std::unique_ptr<Implementation> implementation_;
};

}  // namespace findgf
