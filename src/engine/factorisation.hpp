#pragma once

#include <deque>

#include "analysis/footprint.hpp"
#include "engine/factorise.hpp"
#include "engine/reduce_sigma.hpp"

namespace findgf::engine {

inline constexpr double good_residual = 1e-10;
/// ℛ meets the multipliers from both sides, so its G< can be a hundred times further off than its residual.
inline constexpr double good_reduced_residual = 1e-11;
inline constexpr double half_the_digits = 1e-8;
/// An entry of Ĝ's diagonal is resonant from this size on.
inline constexpr double resonant = 1e3;

/// How well Ĝ satisfies its equation.
struct Check {
  double residual = 0;        ///< max |(A G)ᵢᵢ − 1|
  double largest_term = 0;    ///< in those sums
  double trace = 0;           ///< Σ |Gᵢᵢ|, which is about ‖G‖ near a singularity
  double resonant_trace = 0;  ///< the same over the nodes where it is very large
  Index worst_row = 0;        ///< that of the largest Gᵢᵢ

  /// Sums the traces over all ranks, and finds the worst row given the `peak` that this rank has in its own.
  void agree(const parallel::Communicator& comm, double peak, Index base) {
    std::array traces{trace, resonant_trace};
    comm.reduce(std::span<double>(traces), MPI_SUM);
    trace = traces[0];
    resonant_trace = traces[1];
    const bool is_elsewhere = peak < comm.reduced(peak, MPI_MAX);
    worst_row = base + comm.reduced(is_elsewhere ? 0 : worst_row, MPI_MAX);
  }
};

/// The factors of one Â, and the passes that use them. It judges the results, and factors again with the
/// strict threshold if one is poor. Every call is collective.
class Factorisation {
 public:
  struct Problem {
    Index size = 0;
    Index base = 0;
    bool has_sigma = false;
    double pairs = 0;     ///< whose values the solver keeps on this rank
    bool selects = true;  ///< any entry of Gr is wanted
  };

  Factorisation(Traversal& traversal, const Options& options, Problem problem, Statistics& statistics);

  /// Refuses a solve with so many parts of Σ at once if it cannot fit.
  void require_memory(Form form, int parts);
  /// What one thread needs for so many parts, whatever A's form.
  [[nodiscard]] double most_bytes(int parts) const {
    return (footprint_is_general_.value_or(false) ? 1 : 2) *
           analysis::solve_bytes(footprint_, problem_.pairs, parts);
  }
  /// The most parts, of so many, that fit at once; at least one.
  [[nodiscard]] int parts_that_fit(int parts) const;

  /// Drops the factors and what was said of them.
  void forget();
  /// `a` has to stay for as long as the factors are used.
  void factor(const EntriesOfA& a, Form form, bool may_be_definite);
  void require_factors() const;
  /// Factors again unless every step has kept so much.
  void keep_everywhere(dense::Keep keep);
  /// Factors again with the strict threshold, unless that is in use already.
  bool tighten();

  /// Ĝ, and with it K̂ for each of the parts.
  void select(std::span<const EntriesOfSigma* const> parts, Outputs& outputs);

  /// False if the passes are to be run again.
  bool accept_retarded(const Check& check);
  /// The same for K̂, given its relative residual.
  bool accept_lesser(double residual, double good = good_residual);
  /// Throws or warns if a check shows that A is singular or nearly so.
  void judge_singularity(const Check& check);
  /// Warns if ℛ's rounding, which a resonance raises, is large beside K̂.
  void judge_resonance(const Check& check, double largest_sigma, double largest_lesser);
  void warn_of_lesser();

  [[nodiscard]] bool is_judged() const { return state_ == State::judged; }
  [[nodiscard]] const Factors& factors() const { return factors_; }

 private:
  void run();
  void warn(const std::string& warning);

  Traversal& traversal_;
  const parallel::Communicator& comm_;
  Problem problem_;
  Statistics& statistics_;
  std::int64_t memory_limit_;
  analysis::Footprint footprint_;
  std::optional<bool> footprint_is_general_;

  const EntriesOfA* a_ = nullptr;
  FactorRequest request_;
  Factors factors_;
  std::deque<SigmaFactors> sigma_factors_;
  enum class State { none, factored, judged } state_ = State::none;
};

}  // namespace findgf::engine
