#pragma once

#include "transport/model/problem.hpp"
#include "transport/modes/leaks.hpp"

namespace findgf::transport {

/// How many modes a device is solved in, if any, and how far off that leaves its results. Every call is
/// collective.
class ModeChoice {
 public:
  /// The tolerance is that of `fullest`. `memory` is a rank's.
  ModeChoice(const Communicator& all, const Problem& fullest, double memory);

  /// The problem in the modes in hand. The first one chooses those, and a rough one may get fewer.
  [[nodiscard]] Problem reduced(Problem problem);
  /// Of each valley; none in real space.
  [[nodiscard]] const std::vector<int>& counts() const { return counts_; }
  /// Goes on with what the other has come to.
  void follow(const ModeChoice& other);

  /// Gives the results of each bias.
  using Solve = std::function<std::vector<Results>(const Problem&)>;
  /// Sets a problem's results beside those with more modes, and adds what that shows. Returns false if it has
  /// taken more modes, so that the problem must be solved again.
  bool confirm(const Problem& problem, std::span<Results> results, const Solve& solve);

 private:
  /// Counts that have been set beside larger ones.
  struct Level {
    std::vector<int> counts;
    double error;
  };

  /// What the modes in hand are checked with.
  struct Larger {
    std::vector<int> counts;
    std::shared_ptr<const Basis> basis;
    Leak leak{};
  };

  void choose(const Problem& problem);
  /// Each bias's difference from its results in another basis.
  [[nodiscard]] std::vector<double> differences(const Problem& problem, std::span<const Results> results,
                                                std::shared_ptr<const Basis> other, const Solve& solve) const;
  /// From the level below, if the errors' fall from that is known and they are well within the tolerance.
  [[nodiscard]] std::optional<std::vector<double>> errors_from_below(const Problem& problem,
                                                                     std::span<const Results> results,
                                                                     const Solve& solve) const;
  [[nodiscard]] Larger larger_basis(const Problem& problem) const;
  /// Falls back to real space if so many do not pay.
  void take(const Model& model, std::vector<int> counts, int widest);
  void describe(const Problem& problem, const Basis* basis, Results& results) const;

  const Communicator& all_;
  double memory_;
  double tolerance_;
  bool has_chosen_ = false;
  std::vector<int> counts_;
  std::vector<Level> levels_;  // ascending
  std::weak_ptr<const Hamiltonian> last_;
  std::vector<int> last_counts_;
  std::shared_ptr<const Hamiltonian> reduced_;  // of those two
};

}  // namespace findgf::transport
