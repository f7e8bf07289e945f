#pragma once

#include "engine/directory.hpp"
#include "engine/distribute.hpp"
#include "engine/factorise.hpp"
#include "engine/select.hpp"
#include "engine/thin_sigma.hpp"
#include "engine/values.hpp"

namespace findgf {

/// Decides which passes to run, checks their results, and runs them again more carefully if need be.
class [[gnu::visibility("hidden")]] Solver::Implementation {
 public:
  /// Collective, inside comm->together().
  Implementation(std::shared_ptr<const parallel::Communicator> comm, const Structure& structure,
                 const Options& options, engine::Planned planned);

  [[nodiscard]] Coordinates entries() const {
    return {analysis_.wanted_rows, analysis_.wanted_cols};
  }
  [[nodiscard]] const Statistics& statistics() const {
    return statistics_;
  }

  /// Runs one of the calls below: it ends alike on all ranks, and its time counts in the statistics.
  template <class Call>
  void run(Call call) {
    const auto start = std::chrono::steady_clock::now();
    const parallel::Traffic before = parallel::Communicator::traffic();
    comm_.together([&] { call(*this); });
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    const double waited = parallel::Communicator::traffic().seconds_waiting - before.seconds_waiting;
    statistics_.bytes_sent += parallel::Communicator::traffic().bytes_sent - before.bytes_sent;
    statistics_.seconds_waiting += waited;
    statistics_.seconds_computing += seconds.count() - waited;
  }

  void factor(std::span<const Complex> a, Symmetry symmetry);
  void retarded(std::span<Complex> gr);
  void lesser(std::span<const Complex> sigma, std::optional<std::span<Complex>> gr, std::span<Complex> gless,
              Symmetry symmetry);
  void apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result);
  void lesser_from_columns(const Columns& b, std::span<const Complex> weights, std::span<Complex> gless);

 private:
  static constexpr double good_residual = 1e-10;
  static constexpr double half_the_digits = 1e-8;

  using PairValues = std::vector<engine::PairValue>;

  void require_memory(dense::Form form);
  void require_factors() const;
  static void require_length(std::size_t length, std::size_t expected, const char* name);

  void clear(PairValues & values) const;
  void take_in(const parallel::Route& route, std::span<const Complex> given, PairValues& values);
  void send_to_guests(PairValues & values);
  void bring_home(PairValues & values);
  void hand_out(const PairValues& values, std::span<Complex> result);

  void run_factorisation();
  /// Leaves Ĝ in `g_`.
  void find_retarded();
  /// Factors again with the strict threshold, unless that is in use already.
  bool tighten();
  /// Throws or warns if a check shows that A is singular or nearly so.
  void judge_singularity(const engine::Values::Check& check);
  /// Where Gr's own residual is not known, that of one random column vouches for the factors.
  void require_checked_factors();
  /// Judges Ĝ in `g_`. False if the passes are to be run again.
  bool accept_retarded();
  /// The same for K̂, given its relative residual.
  bool accept_lesser(double residual);
  void warn(const std::string& warning);
  void update_counts();

  [[nodiscard]] int break_even_columns() const;
  void require_columns(const Columns& b) const;
  /// B̂'s entries where they are added in, from those of B, or of B̂ if they are `scaled`.
  std::vector<engine::Source> sources_of(const Columns& b, bool scaled);
  void require_all_multipliers();
  struct OuterSum {
    double residual;
    double last_column;  ///< if that has no weight: the largest squared entry of Ĝ times it
  };
  /// Leaves K̂ in `k_`.
  OuterSum sum_outer_products(std::vector<engine::Source> sources, std::span<const Complex> weights);
  double add_outer_products(std::span<const engine::Source> sources, std::span<const Complex> weights);
  /// Leaves K̂ in `k_`, if Σ̂ is of low rank, and then Ĝ in `g_` too if that is asked for.
  bool lesser_by_columns(const engine::Values::Parts& parts, bool with_retarded);
  /// Leaves K̂ in `k_` and Ĝ in `g_`.
  void lesser_by_reduction(const engine::Values::Parts& parts);
  void warn_of_lesser();

  std::shared_ptr<const parallel::Communicator> owned_comm_;
  const parallel::Communicator& comm_;
  Options options_;
  Index size_;
  Index base_;
  engine::Analysis analysis_;
  int most_columns_ = 0;  // that Σ may have, if they are to be cheaper than ℛ
  engine::Algebra algebra_;
  engine::Walk walk_;
  engine::Values values_;
  std::optional<engine::Directory> directory_;
  std::int64_t memory_limit_;
  bool general_fits_ = false;

  PairValues a_;
  PairValues sigma_;
  PairValues g_;
  PairValues k_;
  PairValues second_part_;

  engine::FactorRequest request_;
  engine::Factors factors_;
  engine::Noise noise_;
  engine::ColumnSolve columns_;
  bool factored_ = false;
  bool factors_are_checked_ = false;
  double resonance_ = 0;  // ‖Ĝ‖, if it is very large

  Statistics statistics_;
  std::int64_t multiply_adds_before_ = 0;
};

}  // namespace findgf
