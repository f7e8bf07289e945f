#pragma once

#include "analysis/footprint.hpp"
#include "engine/columns.hpp"
#include "engine/factorise.hpp"
#include "engine/residuals.hpp"
#include "engine/scaling.hpp"

namespace findgf::engine {

inline constexpr double good_residual = 1e-10;
inline constexpr double half_the_digits = 1e-8;

/// One A with its factors. It judges the results that come from them, and factors again with the strict
/// threshold if one is poor. Every call is collective.
class Numeric {
 public:
  /// Refuses a job that cannot fit.
  Numeric(Symbolic& symbolic, Statistics& statistics);

  void factor(std::span<const Complex> a, Symmetry symmetry);
  void require_factors() const;
  /// Columns need 𝓛 of every step, and have no residual of their own.
  void prepare_for_columns();

  /// Sets Ĝ.
  void find_retarded(PairValues& g);
  /// Judges Ĝ as a pass has left it, and sums it at the owners. Nothing if the passes are to be run again.
  std::optional<Check> accept_retarded(PairValues& g);
  /// The same for K̂, given its relative residual.
  bool accept_lesser(double residual);
  void warn_of_lesser();

  [[nodiscard]] const PairValues& a() const { return a_; }
  [[nodiscard]] const Scaling& scaling() const { return scaling_; }
  [[nodiscard]] const Factors& factors() const { return factors_; }
  [[nodiscard]] const analysis::Footprint& footprint() const { return footprint_; }

 private:
  void require_memory(Form form);
  void run_factorisation();
  /// Factors again with the strict threshold, unless that is in use already.
  bool tighten();
  /// Throws or warns if a check shows that A is singular or nearly so.
  void judge_singularity(const Check& check);
  void warn(const std::string& warning);

  Symbolic& symbolic_;
  Statistics& statistics_;
  std::int64_t memory_limit_;
  analysis::Footprint footprint_;
  bool general_fits_ = false;

  PairValues a_;
  Scaling scaling_;
  FactorRequest request_;
  Factors factors_;
  enum class State { none, factored, checked } state_ = State::none;
  ColumnSolve probe_solve_;
  PairValues probe_result_;
};

/// Sizes an unused arena's first mapping, with room for delays and padding, so that one usually does.
void expect_bytes(dense::Arena& arena, double bytes);

}  // namespace findgf::engine
