#pragma once

#include "engine/columns.hpp"
#include "engine/determinant.hpp"
#include "engine/pair_fronts.hpp"
#include "engine/residuals.hpp"
#include "engine/symmetry.hpp"

namespace findgf::engine {

/// One A that is given entry by entry, with its scaling and its factors. Every call is collective.
class Numeric {
 public:
  /// Refuses a job that cannot fit.
  Numeric(Symbolic& symbolic, Statistics& statistics);

  void factor(std::span<const Complex> a, Symmetry symmetry);
  /// Columns need 𝓛 of every step, and have no residual of their own.
  void prepare_for_columns();

  /// Sets Ĝ.
  void find_retarded(PairValues& g);
  /// Judges Ĝ as a pass has left it, and sums it at the owners. Nothing if the passes are to be run again.
  std::optional<Check> accept_retarded(PairValues& g);

  Complex log_determinant();
  Inertia inertia();

  [[nodiscard]] const PairValues& a() const { return a_; }
  [[nodiscard]] const Scaling& scaling() const { return scaling_; }
  [[nodiscard]] const Factors& factors() const { return factorisation.factors(); }

  Factorisation factorisation;

 private:
  void require_memory(Form form);
  Determinant determinant();

  Symbolic& symbolic_;
  PairValues a_;
  PairsOfA entries_;
  bool is_hermitian_ = false;
  Scaling scaling_;
  ColumnSolve probe_solve_;
  PairValues probe_result_;
};

}  // namespace findgf::engine
