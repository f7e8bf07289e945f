#pragma once

#include "transport/evaluator/spectrum_floor.hpp"
#include "transport/integrals/window_domain.hpp"
#include "transport/loops/mode_choice.hpp"
#include "transport/loops/phonon_solver.hpp"

namespace findgf::transport {

/// Solves one device's problems, each at a fixed potential, by the rule that suits them. It keeps only what
/// makes the next one faster. Every call is collective, inside all.together().
class Calculation {
 public:
  /// No problem may want more than `fullest`. `memory` is a rank's.
  Calculation(const Communicator& comm, Problem fullest, RunOptions options, std::int64_t memory,
              Evaluator::Use use);

  /// For so many points at a time. It is otherwise made when first needed.
  void set_up(int points);
  /// The next solution is not near the last, and may have a state of its own in the store.
  void forget_solution() {
    phonons_.reset();
    window_ = {};
  }

  Results solve(const Problem& problem, Journal journal);
  /// The same in two parts. The second need only be done for the last of a loop's problems. It returns false
  /// if the modes have turned out too few, and the problem must be begun again in those that it has taken.
  Results begin(const Problem& problem, Journal journal);
  bool complete(const Problem& problem, const Journal& journal, Results& results);
  /// With no scattering, and at any biases that the problem's feeders allow.
  std::vector<Results> solve(const Problem& problem, std::span<const Reservoirs> biases, Journal journal);

  /// Of each valley, in which this problem would be solved; none for real space.
  std::vector<int> mode_counts(const Problem& problem);
  [[nodiscard]] std::int64_t memory() const { return memory_; }
  /// For another device of the same size, in the memory that this one leaves.
  [[nodiscard]] std::unique_ptr<Calculation> beside(Problem fullest) const;
  /// The same for this device, as it is spread over some of the ranks. Only the first reports its progress.
  [[nodiscard]] std::unique_ptr<Calculation> on_some_ranks(const Communicator& some,
                                                           const Model& model) const;
  /// How many such calculations it would take to keep the ranks busy, by the problems so far. It is 1 if they
  /// have no room, or if the user has chosen the groups.
  [[nodiscard]] int room_for_divisions() const;
  /// When the evaluator was ready, by MPI_Wtime().
  [[nodiscard]] double ready_at() const { return ready_at_; }

  const Communicator& all;

 private:
  /// These two take a problem in the basis that it is to be solved in.
  std::vector<Results> solve_reduced(const Problem& problem, std::span<const Reservoirs> biases,
                                     Journal journal);
  Evaluator& set_up(const Problem& problem, int points);
  bool confirm_modes(const Problem& problem, std::span<const Reservoirs> biases, const Journal& journal,
                     std::span<Results> results);
  [[nodiscard]] std::int64_t memory_beside() const;
  SpectrumFloor& spectrum_floor(Evaluator& evaluator);
  [[nodiscard]] std::size_t biases_at_once(const Problem& problem) const;
  PhononSolver& phonons_for(const Problem& problem);

  Problem fullest_;
  RunOptions options_;
  std::int64_t memory_;
  Evaluator::Use use_;
  double ready_at_ = 0;
  ModeChoice modes_;
  std::optional<Evaluator> evaluator_;
  std::optional<SpectrumFloor> floor_;
  std::optional<PhononSolver> phonons_;
  WindowDomain::Memory window_;
};

}  // namespace findgf::transport
