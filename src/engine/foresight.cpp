#include "engine/foresight.hpp"

#include "analysis/cost.hpp"
#include "engine/low_rank_sigma.hpp"

namespace findgf::engine {
namespace {

using analysis::Ordering;

PairValues on_pairs(const Ordering& ordering, std::span<const int> slots, std::span<const Complex> values) {
  PairValues pairs(ordering.pairs.size());
  for (std::size_t k = 0; k < slots.size(); ++k)
    (slots[k] % 2 == 0 ? pairs[slots[k] / 2].below : pairs[slots[k] / 2].above) += values[k];
  return pairs;
}

/// As much of a plan for one rank as tells its pairs.
analysis::RankPlan owning_all_pairs(const Ordering& ordering) {
  analysis::RankPlan plan;
  const analysis::Pairs& pairs = ordering.pairs;
  for (int pair = 0; pair < pairs.size(); ++pair)
    plan.owned_pairs.push_back({pairs.high[pair], pairs.low[pair]});
  for (const Index node : ordering.tree.order) {
    plan.diagonals.push_back({node, pairs.first[plan.nodes.size()], true});
    plan.nodes.push_back({node, -1});
  }
  return plan;
}

SigmaParts parts_of(const analysis::RankPlan& plan, const PairValues& sigma) {
  const auto largest = [&](Complex phase) {
    double found = 0;
    for (int pair = 0; pair < std::ssize(sigma); ++pair) {
      const bool is_diagonal = plan.owned_pairs[pair].high == plan.owned_pairs[pair].low;
      found = std::max(found, size_of(HermitianPart{sigma, phase}.below(pair, is_diagonal)));
    }
    return found;
  };
  const double hermitian = largest(1);
  const double skew = largest({0, 1});
  return {hermitian > rounding_of_sigma * skew, skew > rounding_of_sigma * hermitian};
}

/// That G< would take, or 0 if they would be over `most`.
int columns_of(const Ordering& ordering, const PairValues& a, const PairValues& sigma, int most) {
  const parallel::Communicator alone = parallel::Communicator::alone();
  const analysis::RankPlan plan = owning_all_pairs(ordering);
  const SigmaParts parts = parts_of(plan, sigma);
  const auto with = [&](double occupation) {
    dense::Kernels kernels;
    const auto found = find_low_rank_sigma(alone, plan, kernels, {sigma, a, occupation}, parts, most, 0);
    return found ? static_cast<int>(found->weights.size()) : 0;
  };
  const double occupation =
      ordering.complete && !parts.hermitian ? find_occupation(alone, plan, sigma, a) : 0;
  const int shifted = occupation != 0 ? with(occupation) : 0;
  return shifted > 0 ? shifted : with(0);
}

}  // namespace

analysis::Workload foresee(Ordering& ordering, const analysis::Plan& plan, const KnownValues& values,
                           const Options& options) {
  analysis::Workload workload = ordering.workload;
  workload.symmetric = values.symmetric && options.use_symmetry;
  if (values.a.empty()) {
    for (std::uint8_t& flags : ordering.flags)
      flags |= workload.columns > 0 && (flags & Ordering::in_sigma) == 0 ? Ordering::real : 0;
    return workload;
  }
  const PairValues a = on_pairs(ordering, ordering.a_slots, values.a);
  for (std::size_t pair = 0; pair < a.size(); ++pair)
    ordering.flags[pair] |= a[pair].below.imag() == 0 && a[pair].above.imag() == 0 ? Ordering::real : 0;
  if (values.sigma.empty() || !options.use_symmetry || !analysis::is_default_plan(options)) return workload;
  const auto [by_reduction, of_a_column] = analysis::costs_of_lesser(plan.steps);
  workload.columns = columns_of(ordering, a, on_pairs(ordering, ordering.sigma_slots, values.sigma),
                                static_cast<int>(by_reduction / of_a_column));
  return workload;
}

}  // namespace findgf::engine
