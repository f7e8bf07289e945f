#include "engine/lesser.hpp"

#include <utility>

#include "analysis/cost.hpp"
#include "engine/low_rank_sigma.hpp"

namespace findgf::engine {
namespace {

int break_even_columns(const Symbolic& symbolic) {
  std::array<double, 2> costs = analysis::costs_of_lesser(symbolic.plan().steps);
  symbolic.comm.reduce(std::span<double>(costs), MPI_SUM);
  return static_cast<int>(costs[0] / costs[1]);
}

/// K += occupation·(G† − G). Returns the largest entries of K and of occupation·G.
std::array<double, 2> add_equilibrium(const Symbolic& symbolic, PairValues& k, const PairValues& g,
                                      double occupation) {
  if (occupation == 0) return {symbolic.largest(k), 0};
  const analysis::RankPlan& plan = symbolic.plan();
  threads::each_item(plan.owned_pairs.size(), [&](std::size_t p) {
    const bool diagonal = plan.owned_pairs[p].high == plan.owned_pairs[p].low;
    const Complex term = occupation * (std::conj(diagonal ? g[p].below : g[p].above) - g[p].below);
    k[p] = {k[p].below + term, diagonal ? 0 : k[p].above - std::conj(term)};
  });
  return {symbolic.largest(k), std::abs(occupation) * symbolic.largest(g)};
}

}  // namespace

Lesser::Lesser(Symbolic& symbolic, Numeric& numeric, ColumnProducts& columns)
    : symbolic_(symbolic),
      numeric_(numeric),
      factorisation_(numeric.factorisation),
      columns_(columns),
      sigmas_(1) {
  if (symbolic.options.use_symmetry && analysis::is_default_plan(symbolic.options))
    most_columns_ = break_even_columns(symbolic);
}

void Lesser::find(std::span<const std::span<const Complex>> sigmas, Symmetry symmetry, PairValues& g,
                  Retarded retarded) {
  if (sigmas_.size() < sigmas.size()) sigmas_.resize(sigmas.size());
  const std::span<Sigma> given = std::span(sigmas_).first(sigmas.size());
  std::vector<Sigma*> of_full_rank;
  for (std::size_t m = 0; m < sigmas.size(); ++m) {
    Sigma& sigma = given[m];
    symbolic_.scatter(symbolic_.analysis.sigma, sigmas[m], sigma.values);
    sigma.parts =
        prepare_sigma(symbolic_, sigma.values, symmetry, numeric_.scaling(), sigma_name(m, sigmas.size()));
    if (!find_by_columns(sigma, g, retarded)) of_full_rank.push_back(&sigma);
  }
  if (!of_full_rank.empty()) {
    find_by_reduction(of_full_rank, g);
  } else if (retarded == Retarded::wanted) {
    numeric_.find_retarded(g);
  }
  for (Sigma& sigma : given) numeric_.scaling().unscale_lesser(sigma.k, sigma.parts.unit);
}

void Lesser::find(const Columns& b, std::span<const Complex> weights) {
  const std::vector<Source> sources = columns_.sources_of(b);
  require_length(weights.size(), b.count, "the list of weights");
  require_finite(weights, "the weights");
  PairValues& k = sigmas_[0].k;
  while (!factorisation_.accept_lesser(columns_.sum_outer_products(sources, weights, k).residual)) continue;
  numeric_.scaling().unscale_lesser(k, 1);
}

void Lesser::run_passes(std::span<Sigma* const> sigmas, PairValues& g) {
  symbolic_.make_room(g);
  std::deque<PairsOfSigma> parts;
  std::vector<const EntriesOfSigma*> entries;
  std::vector<PairOutputs::LesserPart> results;
  for (Sigma* sigma : sigmas) {
    symbolic_.make_room(sigma->k);
    bool adds = false;
    for (const Complex phase : sigma->parts.phases()) {
      entries.push_back(&parts.emplace_back(HermitianPart{sigma->values, phase}));
      results.push_back({sigma->k, phase, std::exchange(adds, true)});
    }
  }
  const std::size_t at_once = factorisation_.parts_that_fit(static_cast<int>(parts.size()));
  for (std::size_t first = 0; first < parts.size(); first += at_once) {
    const std::size_t count = std::min(at_once, parts.size() - first);
    PairOutputs outputs(g, std::span(results).subspan(first, count));
    factorisation_.select(std::span(entries).subspan(first, count), outputs);
  }
}

void Lesser::find_by_reduction(std::span<Sigma* const> sigmas, PairValues& g) {
  for (Sigma* sigma : sigmas) symbolic_.send_to_ghosts(sigma->values);
  const auto is_accepted = [&](Sigma* sigma) {
    symbolic_.sum_at_owners(sigma->k);
    return factorisation_.accept_lesser(
        symbolic_.plan().complete ? check_lesser(symbolic_, numeric_.a(), sigma->k, sigma->values, g) : 0,
        good_reduced_residual);
  };
  std::optional<Check> check;
  do {
    run_passes(sigmas, g);
    check = numeric_.accept_retarded(g);
  } while (!check || !std::ranges::all_of(sigmas, is_accepted));
  if (check->resonant_trace == 0) return;
  for (const Sigma* sigma : sigmas)
    factorisation_.judge_resonance(*check, sigma->parts.largest, symbolic_.largest(sigma->k));
}

bool Lesser::find_by_columns(Sigma& sigma, PairValues& g, Retarded& retarded) {
  const SigmaParts& parts = sigma.parts;
  PairValues& k = sigma.k;
  const auto attempt = [&](double occupation) {
    const std::optional<LowRankSigma> low_rank =
        parts.largest == 0
            ? LowRankSigma{}
            : find_low_rank_sigma(symbolic_.comm, symbolic_.plan(), symbolic_.algebra.kernels(),
                                  {sigma.values, numeric_.a(), occupation}, parts, most_columns_,
                                  symbolic_.base);
    if (!low_rank) return false;
    if (retarded == Retarded::wanted) {
      numeric_.find_retarded(g);
      retarded = Retarded::known;
    }
    const std::vector<Source> sources = columns_.sources_of_scaled(low_rank->columns());
    while (true) {
      const auto [residual, truncation_estimate] = columns_.sum_outer_products(sources, low_rank->weights, k);
      const auto [largest, largest_of_equilibrium] = add_equilibrium(symbolic_, k, g, occupation);
      // Ĝ† − Ĝ loses digits if Ĝ is much the larger.
      constexpr double cancellation = 4;
      if (largest_of_equilibrium > cancellation * largest) return false;
      // Near a bound state what was dropped can matter. ℛ does better then, unless that was only rounding.
      constexpr double rounding = 1e-15;
      if (truncation_estimate > good_residual * largest && (low_rank->dropped > rounding || occupation != 0))
        return false;
      // Only a result that is kept may cost the strict threshold, or a warning.
      if (!factorisation_.accept_lesser(residual)) continue;
      if (truncation_estimate > half_the_digits * largest) factorisation_.warn_of_lesser();
      return true;
    }
  };
  if (most_columns_ == 0 && parts.largest > 0) return false;
  const bool may_shift = retarded != Retarded::as_room && symbolic_.plan().complete && !parts.hermitian &&
                         numeric_.scaling().is_symmetric();
  const double occupation =
      may_shift ? find_occupation(symbolic_.comm, symbolic_.plan(), sigma.values, numeric_.a()) : 0;
  return (occupation != 0 && attempt(occupation)) || attempt(0);
}

}  // namespace findgf::engine
