#pragma once

#include "transport/model/potential.hpp"
#include "transport/run/born_iteration.hpp"
#include "transport/run/integration.hpp"

namespace findgf::transport {

/// A model with its evaluator, which is made when first needed. It solves the device at the potential and the
/// chemical potentials that it has been given. Every call is collective, inside all.together().
class Calculation {
 public:
  Calculation(const Communicator& all, const Job& job, const RunOptions& options, Evaluator::Use use);

  /// For so many energies at a time.
  Evaluator& set_up(int energies);
  void set_potential(std::span<const double> on_orbitals, const std::vector<std::vector<double>>& on_leads);
  void set_chemical_potentials(std::span<const double> mu);
  /// The next solution is not near the last, and may have a state of its own in the store.
  void forget_scattering() { born_.reset(); }

  /// What one solution is for, and where it keeps its work.
  struct Request {
    std::span<const double> energies;  ///< sorted
    const StateStore& states;
    Checkpoints* checkpoints = nullptr;
    Progress progress{};
  };
  Results solve(const Request& request);
  /// The density alone, at a looser tolerance.
  Results solve_roughly(const Request& request, double tolerance);
  /// With what is known before any point is solved.
  [[nodiscard]] Results blank_results(std::span<const double> energies) const;

  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] std::int64_t memory() const { return memory_; }
  /// When the evaluator was ready, by MPI_Wtime().
  [[nodiscard]] double ready_at() const { return ready_at_; }

  const Communicator& all;

 private:
  void choose_rules(const Job& job);
  SpectrumFloor& spectrum_floor();
  Results solve_coupled(const Request& request);
  void start_born(std::vector<double> energies, const StateStore& states);
  std::vector<double> chosen_grid(double least_top);

  const RunOptions& options_;
  Evaluator::Use use_;
  std::int64_t memory_;
  Model model_;
  double ready_at_ = 0;
  std::optional<Potential> potential_;
  std::optional<SpectrumFloor> floor_;
  std::optional<Evaluator> evaluator_;
  std::optional<BornIteration> born_;
};

}  // namespace findgf::transport
