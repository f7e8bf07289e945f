#pragma once

#include "analysis/rank_plan.hpp"
#include "engine/factors.hpp"
#include "parallel/route.hpp"

namespace findgf::engine {

/// A rank's home pairs, and what can be said of the matrices on them. Every call is collective.
///
/// The engine works on Â = R A C, where R and C are powers of two that bring each row's and column's largest
/// entry near 1. Then Gr = C Ĝ R, and G< = C K̂ C for Σ̂ = R Σ R.
class Values {
 public:
  Values(const parallel::Communicator& comm, const analysis::RankPlan& plan, dense::Arena& workspace,
         Index base);

  struct Nature {
    Form form = Form::general;
    bool may_be_definite = false;
  };
  /// Checks A, finds or imposes its symmetry, and scales it. A diagonal pair's spare slot is left holding
  /// its node's two scales, which so reach the ranks that have it as a guest.
  Nature prepare_a(std::span<PairValue> a, Symmetry declared, bool use_symmetry);
  static double row_scale(const PairValue& diagonal) { return diagonal.above.real(); }
  static double col_scale(const PairValue& diagonal) { return diagonal.above.imag(); }

  struct Parts {
    bool hermitian = false;
    bool skew = false;
    double largest = 0;  ///< of Σ̂
    double unit = 1;     ///< that Σ̂ is given in, if it would be out of range otherwise
  };
  Parts prepare_sigma(std::span<PairValue> sigma, Symmetry declared, bool use_symmetry);

  /// Whether R = C, so that Â† is the scaled A†.
  [[nodiscard]] bool scales_alike() const { return !scaled_ || symmetric_; }
  /// K += filling·(G† − G). Returns the largest entries of K and of filling·G.
  std::array<double, 2> add_filled(std::span<PairValue> k, std::span<const PairValue> g,
                                   double filling) const;

  void unscale_retarded(std::span<PairValue> g) const;
  void unscale_lesser(std::span<PairValue> k, double unit) const;

  struct Check {
    double residual = 0;        ///< max |(A G)ᵢᵢ − 1|
    double largest_term = 0;    ///< in those sums
    double trace = 0;           ///< Σ |Gᵢᵢ|, which is about ‖G‖ near a singularity
    double resonant_trace = 0;  ///< the same over the nodes where it is very large
    Index worst_row = 0;        ///< that of the largest Gᵢᵢ
  };
  [[nodiscard]] Check check_retarded(std::span<const PairValue> a, std::span<const PairValue> g);
  /// max |(A K − Σ G†)ᵢᵢ| over the largest term.
  [[nodiscard]] double check_lesser(std::span<const PairValue> a, std::span<const PairValue> k,
                                    std::span<const PairValue> sigma, std::span<const PairValue> g);
  /// The same without G, and so only in the rows where Σ is zero. A nonzero spare slot in K marks the others.
  [[nodiscard]] double check_lesser(std::span<const PairValue> a, std::span<const PairValue> k) {
    return check_lesser(a, k, {}, {});
  }

  /// A node's entry in a fixed column b of modulus 1, which is random for all that a matrix knows.
  static Complex probe(Index node);
  /// For y = G b on the diagonal pairs: the residual is max |A y − b|, and the trace is max |y|.
  [[nodiscard]] Check check_probe(std::span<const PairValue> a, std::span<const PairValue> y);

  [[nodiscard]] double largest(std::span<const PairValue> values) const;

 private:
  struct Survey;
  // A pass over the pairs takes as long as its memory does, so these call also(pair) on their way.
  template <class Also>
  Survey survey(std::span<const PairValue> values, const char* name, Also also);
  template <class Also>
  double add_row_sums(std::span<const PairValue> a, std::span<const PairValue> g, Also also);

  void impose(std::span<PairValue> values, bool conjugate, double sign) const;
  /// Needs the peaks of this rank's pairs.
  void equilibrate(std::span<PairValue> a, bool symmetric);
  void rescale(std::span<PairValue> values, std::span<const double> left,
               std::span<const double> right) const;
  void raise_peaks(std::span<const PairValue> a, std::size_t pair);
  /// Makes `check` hold for all ranks, given the largest `peak` on this one, in its `worst_row`.
  void agree_on_worst_row(Check& check, double peak) const;
  void find_peaks(std::span<const PairValue> a);
  /// Combines the values that several ranks have for one node, and gives the result to them all.
  void share(std::span<Complex> by_node, parallel::Route::Combine combine);

  const parallel::Communicator& comm_;
  const analysis::RankPlan& plan_;
  Index base_;
  dense::Arena& workspace_;
  std::vector<int> ghost_nodes_;  // whose diagonal is at home elsewhere
  std::vector<Complex> ghost_values_;
  parallel::Route ghost_route_;
  bool scaled_ = false;
  bool symmetric_ = false;
  std::vector<double> row_scale_;
  std::vector<double> col_scale_;
  std::vector<Complex> by_node_;  // a sum, or the peaks of the node's row and column as its two parts
};

}  // namespace findgf::engine
