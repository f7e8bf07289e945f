#pragma once

#include "transport/loops/bias_solver.hpp"

namespace findgf::transport {

/// Divides the ranks, so that each division solves a bias point of its own. Every call is collective over
/// all.
class Divisions {
 public:
  /// They work in the memory that the `whole` leaves.
  Divisions(const BiasSolver& whole, const Problem& problem, int count);

  [[nodiscard]] int count() const { return count_; }

  struct Task {
    Bias bias;
    std::vector<const Results*> starts;  ///< as SelfConsistency::solve() takes them
    Progress progress;
  };
  /// One for each division. The results, like the starts, are laid out for all ranks.
  std::vector<Results> solve(std::span<const Task> tasks, const StateStore& states);

 private:
  [[nodiscard]] Model own_model() const;
  [[nodiscard]] Poisson own_poisson(Poisson poisson) const;
  [[nodiscard]] Results for_all(int division, Results results) const;

  const Communicator& all_;
  const Problem& problem_;
  int count_;
  int number_;
  Communicator own_;
  const Model model_;
  std::unique_ptr<Calculation> calculation_;
  std::optional<BiasSolver> solver_;
};

}  // namespace findgf::transport
