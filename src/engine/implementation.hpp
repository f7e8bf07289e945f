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
  Implementation(MPI_Comm comm, const Structure& structure, const Options& options);

  [[nodiscard]] Coordinates entries() const {
    return {analysis_.wanted_rows, analysis_.wanted_cols};
  }
  [[nodiscard]] const Statistics& statistics() const {
    return statistics_;
  }

  void factor(std::span<const Complex> a, Symmetry symmetry);
  void retarded(std::span<Complex> gr);
  void lesser(std::span<const Complex> sigma, std::optional<std::span<Complex>> gr, std::span<Complex> gless,
              Symmetry symmetry);
  void apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result);
  void lesser_from_columns(const Columns& b, std::span<const Complex> weights, std::span<Complex> gless);

 private:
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
  /// Factors again with the strict threshold, unless that is in use already.
  bool tighten();
  /// Judges Ĝ in `g_`. False if the passes are to be run again.
  bool accept_retarded();
  /// The same for K̂, given its relative residual.
  bool accept_lesser(double residual);
  void warn(const std::string& warning);
  void update_counts();

  std::vector<engine::Source> sources_of(const Columns& b);
  void add_outer_products(std::span<const engine::Source> sources, std::span<const Complex> weights);

  parallel::Communicator comm_;
  Options options_;
  Index size_;
  Index base_;
  engine::Analysis analysis_;
  std::optional<engine::ThinSigma> thin_sigma_;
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
  double resonance_ = 0;  // ‖Ĝ‖, if it is very large

  Statistics statistics_;
  std::int64_t multiply_adds_before_ = 0;
  std::int64_t bytes_before_ = 0;
};

}  // namespace findgf
