#include "transport/loops/bias_solver.hpp"

#include "transport/checkpoint/stored_results.hpp"
#include "transport/model/warning.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::transport {

BiasSolver::BiasSolver(Calculation& own, const Model& model, const std::optional<Poisson>& poisson)
    : calculation(own) {
  if (poisson) loop.emplace(own, model, *poisson);
}

Results BiasSolver::solve(const Problem& problem, const Bias& bias,
                          std::span<const SelfConsistency::Guess> starts, const Journal& journal) {
  Results results;
  try {
    calculation.all.together([&] {
      calculation.forget_solution();
      const State state{problem.state.hamiltonian, problem.state.reservoirs.with_mu(bias.mu)};
      results = loop ? loop->solve(problem, bias, starts, journal)
                     : calculation.solve({problem.model, state, problem.request}, journal);
      if (has_converged(results)) save_results(calculation.all, problem, journal.states, results);
    });
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical || !loop) throw;
    results = {.poisson = Convergence{.is_reached = false}};
    warn(results, Concern::not_converged, error.what());
  }
  return results;
}

}  // namespace findgf::transport
