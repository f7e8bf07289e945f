#include "engine/lesser.hpp"

#include <utility>

#include "analysis/cost.hpp"
#include "engine/low_rank_sigma.hpp"
#include "engine/select.hpp"

namespace findgf::engine {
namespace {

int break_even_columns(const Symbolic& symbolic) {
  std::array<double, 2> costs{};
  for (const Step& step : symbolic.plan().steps) {
    costs[0] += analysis::sigma_update_cost(step);
    costs[1] += analysis::column_cost(step);
  }
  symbolic.comm.reduce(std::span<double>(costs), MPI_SUM);
  return static_cast<int>(costs[0] / costs[1]);
}

/// K += occupation·(G† − G). Returns the largest entries of K and of occupation·G.
std::array<double, 2> add_equilibrium(const Symbolic& symbolic, PairValues& k, const PairValues& g,
                                      double occupation) {
  if (occupation == 0) return {symbolic.largest(k), 0};
  const analysis::RankPlan& plan = symbolic.plan();
  double of_k = 0;
  double of_g = 0;
  for (std::size_t p = 0; p < plan.owned_pairs.size(); ++p) {
    const bool diagonal = plan.owned_pairs[p].high == plan.owned_pairs[p].low;
    const Complex term = occupation * (std::conj(diagonal ? g[p].below : g[p].above) - g[p].below);
    k[p] = {k[p].below + term, diagonal ? 0 : k[p].above - std::conj(term)};
    of_k = std::max(of_k, size_of(k[p]));
    of_g = std::max(of_g, size_of(g[p]));
  }
  return {symbolic.comm.reduced(of_k, MPI_MAX), std::abs(occupation) * symbolic.comm.reduced(of_g, MPI_MAX)};
}

}  // namespace

Lesser::Lesser(Symbolic& symbolic, Numeric& numeric, ColumnProducts& columns)
    : symbolic_(symbolic), numeric_(numeric), columns_(columns) {
  if (symbolic.options.use_symmetry && is_default_plan(symbolic.options))
    most_columns_ = break_even_columns(symbolic);
  if (symbolic.analysis.has_sigma) sigma_factors_.steps.resize(symbolic.plan().steps.size());
}

void Lesser::find(std::span<const Complex> sigma, Symmetry symmetry, PairValues& k, PairValues& g,
                  Retarded retarded) {
  symbolic_.scatter(symbolic_.analysis.sigma, sigma, sigma_);
  const SigmaParts parts = prepare_sigma(symbolic_, sigma_, symmetry, numeric_.scaling());
  if (!find_by_columns(parts, k, g, retarded)) find_by_reduction(parts, k, g);
  numeric_.scaling().unscale_lesser(k, parts.unit);
}

void Lesser::find_by_reduction(const SigmaParts& parts, PairValues& k, PairValues& g) {
  symbolic_.send_to_ghosts(sigma_);
  expect_bytes(sigma_factors_.arena, numeric_.footprint().sigma_factors);
  const auto run_part = [&](Complex phase, PairValues& values) {
    symbolic_.clear(values);
    reduce_sigma(symbolic_.traversal, numeric_.factors(), {sigma_, phase}, symbolic_.options.merge,
                 sigma_factors_);
    const LesserOutput output{sigma_factors_, phase, values};
    select_entries(symbolic_.traversal, numeric_.factors(), g, &output);
  };
  const auto residual = [&] {
    symbolic_.sum_at_owners(k);
    return symbolic_.plan().complete ? check_lesser(symbolic_, numeric_.a(), k, sigma_, g) : 0;
  };
  std::optional<Check> check;
  do {
    symbolic_.clear(g);
    run_part(parts.skew ? Complex(0, 1) : 1, k);
    if (parts.skew && parts.hermitian) {
      run_part(1, second_part_);
      for (std::size_t p = 0; p < k.size(); ++p)
        k[p] = {k[p].below + second_part_[p].below, k[p].above + second_part_[p].above};
    }
    check = numeric_.accept_retarded(g);
  } while (!check || !numeric_.accept_lesser(residual()));
  const double norm = check->resonant_trace;
  if (norm > 0 && 1e-15 * norm * norm * parts.largest > half_the_digits * symbolic_.largest(k))
    numeric_.warn_of_lesser();
}

bool Lesser::find_by_columns(const SigmaParts& parts, PairValues& k, PairValues& g, Retarded retarded) {
  bool lacks_retarded = retarded == Retarded::wanted;
  const auto attempt = [&](double occupation) {
    const std::optional<LowRankSigma> low_rank =
        parts.largest == 0
            ? LowRankSigma{}
            : find_low_rank_sigma(symbolic_.comm, symbolic_.plan(), symbolic_.algebra.kernels(),
                                  {sigma_, numeric_.a(), occupation}, parts, most_columns_, symbolic_.base);
    if (!low_rank) return false;
    if (std::exchange(lacks_retarded, false)) numeric_.find_retarded(g);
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
      if (!numeric_.accept_lesser(residual)) continue;
      if (truncation_estimate > half_the_digits * largest) numeric_.warn_of_lesser();
      return true;
    }
  };
  if (most_columns_ == 0 && parts.largest > 0) return false;
  const bool may_shift =
      lacks_retarded && symbolic_.plan().complete && !parts.hermitian && numeric_.scaling().is_symmetric();
  const double occupation =
      may_shift ? find_occupation(symbolic_.comm, symbolic_.plan(), sigma_, numeric_.a()) : 0;
  return (occupation != 0 && attempt(occupation)) || attempt(0);
}

}  // namespace findgf::engine
