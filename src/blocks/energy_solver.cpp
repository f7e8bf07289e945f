#include "blocks/energy_solver.hpp"

#include "blocks/block_outputs.hpp"

namespace findgf::blocks {

EnergySolver::EnergySolver(const Communicator& comm, const Pattern& pattern, const BlockPlan& plan,
                           const Options& options)
    : comm_(comm),
      pattern_(pattern),
      plan_(plan),
      traversal_(comm, plan_.plan, options.use_blas ? dense::reference_kernels() : dense::fastest_kernels(),
                 options.threads),
      factorisation_(traversal_, options, {pattern.size(), pattern.base, plan_.has_sigma}, statistics_),
      bench_(plan_),
      combine_(comm, plan_, pattern.size()),
      surveyor_(comm, bench_, combine_, pattern.base, options.use_symmetry) {
  factorisation_.require_memory(options.use_symmetry ? Form::symmetric : Form::general, 0);
}

void EnergySolver::solve(const Call& call, std::int64_t energy) {
  factorisation_.forget();
  std::deque<Results> results;
  for (const std::span<const OutputBlock> wanted : call.results)
    results.emplace_back(comm_, plan_, wanted, energy, &cargo_);
  TiledMatrix a(bench_, Inputs(comm_, plan_, plan_.a, call.a, energy, &cargo_));
  const engine::SymmetryOfA symmetry = surveyor_.prepare_a(a, call.of_a);
  std::vector<BlockOutputs::Source> sources{{&a, &results[0], surveyor_.of_retarded()}};

  std::deque<TiledMatrix> sigmas;
  std::vector<double> largest_of_sigma;
  std::deque<BlocksOfSigma> parts;
  std::vector<const engine::EntriesOfSigma*> entries;
  for (std::size_t m = 0; m < call.sigmas.size(); ++m) {
    TiledMatrix& sigma =
        sigmas.emplace_back(bench_, Inputs(comm_, plan_, plan_.sigma, call.sigmas[m], energy, &cargo_));
    const engine::SigmaParts found =
        surveyor_.prepare_sigma(sigma, call.of_sigmas, engine::sigma_name(m, call.sigmas.size()));
    sources.push_back({&sigma, &results[m + 1], surveyor_.of_lesser(found.unit), found.phases()});
    largest_of_sigma.push_back(found.largest);
    for (const Complex phase : found.phases())
      entries.push_back(&parts.emplace_back(bench_, sigma, phase, found.phases().size() == 1));
  }

  factorisation_.require_memory(symmetry.form, static_cast<int>(parts.size()));
  const BlocksOfA entries_of_a(bench_, a, surveyor_.is_real());
  factorisation_.factor(entries_of_a, symmetry.form, symmetry.may_be_definite);
  const auto is_accepted = [&](BlockOutputs outputs) {
    factorisation_.select(entries, outputs);
    const engine::Check check = outputs.check_retarded(comm_, combine_, pattern_.base);
    if (!factorisation_.accept_retarded(check)) return false;
    for (std::size_t m = 0; m < sigmas.size(); ++m) {
      const auto [residual, largest] = outputs.check_lesser(m + 1, comm_, combine_);
      if (!factorisation_.accept_lesser(residual, engine::good_reduced_residual)) return false;
      factorisation_.judge_resonance(check, largest_of_sigma[m], largest);
    }
    return true;
  };
  while (!is_accepted({traversal_.algebra().kernels(), bench_, sources})) continue;
  for (const Results& each : results) each.deliver(pattern_);
}

}  // namespace findgf::blocks
