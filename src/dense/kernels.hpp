#pragma once

#include <algorithm>
#include <cstdint>
#include <span>

#include "dense/arena.hpp"
#include "dense/kernel_table.hpp"
#include "dense/pivot_tally.hpp"

namespace findgf::dense {

/// Our kernels for the best instruction set here, or the BLAS where there is none.
const KernelTable& fastest_kernels();

/// Entries in the lower trapezoid of a rows × cols matrix, or in all of it.
inline std::int64_t entry_count(std::int64_t rows, std::int64_t cols, bool lower) {
  if (!lower) return rows * cols;
  const std::int64_t width = rows < cols ? rows : cols;
  return rows * width - width * (width - 1) / 2;
}

/// Asks for the start of an array that is soon needed. Asking for more at once would stall.
template <class T>
[[gnu::always_inline]] inline void prefetch(const T* array, std::size_t count) {
  constexpr std::size_t line = 64;
  const auto* bytes = reinterpret_cast<const char*>(array);
  for (std::size_t i = 0; i < std::min(24 * line, count * sizeof(T)); i += line)
    __builtin_prefetch(bytes + i);
}

/// Operations on matrices that are real or complex in any mix, with their workspace and their count of
/// multiply-adds. A target must be complex if any operand is. Large ones are cut for threads::width(), which
/// changes no bit.
class Kernels {
 public:
  explicit Kernels(const KernelTable& table = fastest_kernels());

  void multiply(const Matrix& c, Update update, const Matrix& a, Op op_a, const Matrix& b, Op op_b);
  void multiply(const Matrix& c, Update update, const Matrix& a, const Matrix& b) {
    multiply(c, update, a, plain, b, plain);
  }
  void fill_zero(const Matrix& target, Part part = Part::whole) const;
  void copy(const Matrix& target, const Matrix& source, double sign = 1, Part part = Part::whole) const;
  /// target ← sourceᵀ, or source† if `op` conjugates.
  void transpose(const Matrix& target, const Matrix& source, Op op) const;
  /// Between a square's lower triangle and its columns laid end to end, in each of the planes of `packed`.
  void pack(const Matrix& packed, const Matrix& source, double sign = 1) const;
  void unpack(const Matrix& target, const Matrix& packed) const;
  /// Fills the upper triangle from the lower, and makes a Hermitian diagonal real. Rounding left there would
  /// escape the cancellations that keep products onto one triangle stable, and grow with each level of the
  /// tree.
  void mirror(const Matrix& target, Form form) const;

  /// See KernelTable for these three.
  void assemble(const Matrix& front, std::span<const Addend> addends, Form form) const;
  void gather(const Matrix& block, const Matrix& front, ExtendAddMap runs, Form form) const;
  void eliminate_rows(const RowElimination& elimination) const;

  [[nodiscard]] const KernelTable& table() const { return *table_; }
  Arena& workspace() { return *workspace_; }
  /// Another arena serves from now on; or with null, its own again.
  void work_in(Arena* arena) { workspace_ = arena != nullptr ? arena : &own_workspace_; }
  Readahead& readahead() { return readahead_; }

  void count(std::int64_t multiply_adds) { multiply_adds_ += multiply_adds; }
  [[nodiscard]] std::int64_t multiply_adds() const { return multiply_adds_; }
  /// Each Gauss–Jordan elimination adds its pivots.
  PivotTally& pivots() { return pivots_; }

 private:
  /// All three real, or all three complex.
  void multiply_alike(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update);

  const KernelTable* table_;
  Arena own_workspace_;
  Arena* workspace_ = &own_workspace_;
  Arena scratch_arena_;
  double* scratch_;
  Readahead readahead_;
  std::int64_t multiply_adds_ = 0;
  PivotTally pivots_;
};

/// While it lives, this thread rounds subnormal numbers to zero. Evanescent waves underflow, and
/// subnormal operands slow x86 a hundredfold. The matrix is scaled, so nothing of weight is that small.
class FlushSubnormals {
 public:
  FlushSubnormals();
  FlushSubnormals(const FlushSubnormals&) = delete;
  FlushSubnormals& operator=(const FlushSubnormals&) = delete;
  ~FlushSubnormals();

 private:
  [[maybe_unused]] unsigned saved_ = 0;
};

}  // namespace findgf::dense
