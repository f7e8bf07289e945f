#include "engine/factorisation.hpp"

#include <numeric>

#include "engine/distribute.hpp"
#include "engine/select.hpp"
#include "parallel/memory.hpp"

namespace findgf::engine {
namespace {

constexpr double usual_threshold = 0.1;
constexpr double strict_threshold = 0.5;
constexpr double poor_residual = 1e-6;
constexpr double hopeless_residual = 0.05;
constexpr double few_digits = 1e-3;
constexpr double largest_meaningful_term = 1e13;
constexpr double slab_bytes = 2e6;
constexpr double singular_norm = 0x1p50;

}  // namespace

Factorisation::Factorisation(Traversal& traversal, const Options& options, Problem problem,
                             Statistics& statistics)
    : traversal_(traversal),
      comm_(traversal.comm()),
      problem_(problem),
      statistics_(statistics),
      memory_limit_(parallel::memory_room(comm_, options.memory_limit)),
      request_{
          {},
          problem.has_sigma || !traversal.plan().complete ? dense::Keep::multipliers : dense::Keep::schur,
          options.merge,
          problem.base} {
  const analysis::RankPlan& plan = traversal.plan();
  factors_.steps.resize(plan.steps.size());
  statistics.shared_fronts = plan.shared_fronts;
  statistics.last_steps = plan.last_steps;
  statistics.leaves = plan.leaves;
  statistics.kernels = traversal.algebra().kernels().table().name;
}

void Factorisation::require_memory(Form form, int parts) {
  const bool is_general = form == Form::general;
  if (footprint_is_general_ != is_general) {
    const std::vector<Step>& steps = traversal_.plan().steps;
    std::vector<int> all_steps(steps.size());
    std::iota(all_steps.begin(), all_steps.end(), 0);
    footprint_ = analysis::footprint_of(steps, all_steps, !is_general, problem_.has_sigma);
    footprint_is_general_ = is_general;
  }
  double need = analysis::solve_bytes(footprint_, problem_.pairs, parts, traversal_.threads());
  const bool is_tight = need > static_cast<double>(memory_limit_);
  traversal_.keep_steps_in_turn(is_tight);
  if (is_tight) need = analysis::solve_bytes(footprint_, problem_.pairs, parts);
  if (comm_.any(need > static_cast<double>(memory_limit_)))
    engine::require_memory(comm_, need, memory_limit_, problem_.size, "the job");
  statistics_.bytes_needed = static_cast<std::int64_t>(need);
  expect_bytes(factors_.store.arena, footprint_.factors + slab_bytes * (traversal_.seats() - 1));
  traversal_.expect_workspace(parts > 0 ? footprint_.lesser_workspace : footprint_.retarded_workspace);
}

int Factorisation::parts_that_fit(int parts) const {
  while (parts > 1 && analysis::solve_bytes(footprint_, problem_.pairs, parts, traversal_.seats()) >
                          static_cast<double>(memory_limit_))
    --parts;
  return comm_.reduced(parts, MPI_MIN);
}

void Factorisation::forget() {
  state_ = State::none;
  statistics_.residual.reset();
  statistics_.warnings.clear();
  statistics_.has_lost_digits = false;
}

void Factorisation::require_factors() const {
  if (state_ == State::none) throw Error(Failure::input, "there is no factorisation: call factor first");
}

void Factorisation::factor(const EntriesOfA& a, Form form, bool may_be_definite) {
  a_ = &a;
  // Without all of the diagonal, only one column tells whether the usual threshold was too loose. That
  // vouches for other columns, but not for selected entries.
  const bool is_checked = traversal_.plan().complete || !problem_.selects;
  request_.rule = {form, is_checked ? usual_threshold : strict_threshold, may_be_definite};
  try {
    run();
  } catch (const Error& error) {
    if (!request_.rule.definite || error.failure() != Failure::numerical) throw;
    request_.rule.definite = false;
    run();
  }
}

void Factorisation::run() {
  state_ = State::none;
  factorise(traversal_, *a_, request_, factors_);
  state_ = State::factored;
  std::array counts{factors_.delayed_pivots.load(), factors_.merge_fallbacks.load()};
  comm_.reduce(std::span<std::int64_t>(counts), MPI_SUM);
  statistics_.delayed_pivots = counts[0];
  statistics_.merge_fallbacks = counts[1];
  statistics_.pivot_threshold = request_.rule.threshold;
  constexpr std::array names{"lu", "ldlt", "ldlh"};
  statistics_.factorisation =
      request_.rule.definite ? "cholesky" : names[static_cast<int>(request_.rule.form)];
}

void Factorisation::keep_everywhere(dense::Keep keep) {
  if (request_.keep >= keep) return;
  const bool lacks_some = comm_.any(!std::ranges::all_of(traversal_.plan().steps, &Step::inverts));
  request_.keep = keep;
  if (lacks_some) run();
}

bool Factorisation::tighten() {
  if (request_.rule.threshold >= strict_threshold || request_.rule.definite) return false;
  request_.rule.threshold = strict_threshold;
  run();
  return true;
}

void Factorisation::select(std::span<const EntriesOfSigma* const> parts, Outputs& outputs) {
  std::vector<const SigmaFactors*> reduced;
  for (const EntriesOfSigma* part : parts) {
    if (reduced.size() == sigma_factors_.size()) sigma_factors_.emplace_back();
    SigmaFactors& sigma_factors = sigma_factors_[reduced.size()];
    expect_bytes(sigma_factors.store.arena, footprint_.sigma_factors + slab_bytes * (traversal_.seats() - 1));
    reduce_sigma(traversal_, factors_, *part, request_.merge, sigma_factors);
    reduced.push_back(&sigma_factors);
  }
  select_entries(traversal_, factors_, reduced, outputs);
}

bool Factorisation::accept_retarded(const Check& check) {
  // No pivoting helps against the rounding of the sum's own terms.
  const double attainable = 1e-13 * check.largest_term;
  if (!(check.residual <= good_residual + attainable) && tighten()) return false;
  judge_singularity(check);
  statistics_.residual = check.residual;
  return true;
}

bool Factorisation::accept_lesser(double residual, double good) {
  if (residual <= good) return true;
  if (tighten()) return false;
  if (!(residual <= half_the_digits)) warn_of_lesser();
  return true;
}

void Factorisation::judge_singularity(const Check& check) {
  // Each front rounds in its own way. Where their results meet in a row, its sum is off by their relative
  // error times its terms, so large terms excuse a large residual while they have digits left.
  const double excused = check.largest_term < largest_meaningful_term ? few_digits * check.largest_term : 0;
  if (!(check.residual < std::max(hopeless_residual, excused)) ||
      (check.residual > poor_residual && check.trace > singular_norm))
    throw singular_error(check.worst_row);
  if (check.residual > poor_residual)
    warn("A is nearly singular: the residual shows that Gr has few correct digits");
  state_ = State::judged;
}

void Factorisation::judge_resonance(const Check& check, double largest_sigma, double largest_lesser) {
  const double norm = check.resonant_trace;
  if (1e-15 * norm * norm * largest_sigma > half_the_digits * largest_lesser) warn_of_lesser();
}

void Factorisation::warn_of_lesser() {
  warn("G< may have lost half its digits or more, as it does near a bound state that Sigma does not feed");
}

void Factorisation::warn(const std::string& warning) {
  statistics_.has_lost_digits = true;
  std::vector<std::string>& warnings = statistics_.warnings;
  if (std::ranges::find(warnings, warning) == warnings.end()) warnings.push_back(warning);
}

}  // namespace findgf::engine
