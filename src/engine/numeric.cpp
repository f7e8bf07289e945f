#include "engine/numeric.hpp"

#include <numeric>

#include "engine/select.hpp"
#include "engine/symmetry.hpp"
#include "parallel/memory.hpp"

namespace findgf::engine {
namespace {

constexpr double usual_threshold = 0.1;
constexpr double strict_threshold = 0.5;
constexpr double poor_residual = 1e-6;
constexpr double hopeless_residual = 0.05;
constexpr double singular_norm = 0x1p50;

}  // namespace

void expect_bytes(dense::Arena& arena, double bytes) {
  constexpr double margin = 1.2;
  if (arena.system_requests() == 0) arena.expect(static_cast<std::size_t>(margin * bytes));
}

Numeric::Numeric(Symbolic& symbolic, Statistics& statistics)
    : symbolic_(symbolic),
      statistics_(statistics),
      memory_limit_(parallel::memory_room(symbolic.comm, symbolic.options.memory_limit)),
      scaling_(symbolic),
      request_{{},
               symbolic.analysis.has_sigma || !symbolic.plan().complete,
               symbolic.options.merge,
               symbolic.options.method,
               symbolic.base} {
  require_memory(symbolic.options.use_symmetry ? Form::symmetric : Form::general);
  factors_.steps.resize(symbolic.plan().steps.size());
}

void Numeric::require_memory(Form form) {
  const analysis::RankPlan& plan = symbolic_.plan();
  const bool has_sigma = symbolic_.analysis.has_sigma;
  std::vector<int> all_steps(plan.steps.size());
  std::iota(all_steps.begin(), all_steps.end(), 0);
  footprint_ = analysis::footprint_of(plan.steps, all_steps, form != Form::general, has_sigma);
  const double need = analysis::solve_bytes(footprint_, static_cast<double>(plan.pair_count()), has_sigma);
  engine::require_memory(symbolic_.comm, need, memory_limit_, symbolic_.size, "the job");
  statistics_.bytes_needed = static_cast<std::int64_t>(need);
  general_fits_ = form == Form::general;
  expect_bytes(factors_.arena, footprint_.factors);
  expect_bytes(symbolic_.algebra.workspace(),
               has_sigma ? footprint_.lesser_workspace : footprint_.retarded_workspace);
}

void Numeric::require_factors() const {
  if (state_ == State::none) throw Error(Failure::input, "there is no factorisation: call factor first");
}

void Numeric::factor(std::span<const Complex> a, Symmetry symmetry) {
  state_ = State::none;
  statistics_.residual.reset();
  statistics_.warnings.clear();
  require_length(a.size(), symbolic_.analysis.a.size(), "A");
  symbolic_.scatter(symbolic_.analysis.a, a, a_);
  const auto [form, may_be_definite] = prepare_a(symbolic_, a_, symmetry, scaling_);
  if (form == Form::general && !general_fits_) require_memory(form);
  symbolic_.send_to_ghosts(a_);

  // Without all of the diagonal, only one column tells whether the usual threshold was too loose.
  request_.rule = {form, symbolic_.plan().complete ? usual_threshold : strict_threshold, may_be_definite};
  try {
    run_factorisation();
  } catch (const Error& error) {
    if (!request_.rule.definite || error.failure() != Failure::numerical) throw;
    request_.rule.definite = false;
    run_factorisation();
  }
}

void Numeric::run_factorisation() {
  state_ = State::none;
  factorise(symbolic_.traversal, a_, request_, factors_);
  state_ = State::factored;
  std::array counts{factors_.delayed_pivots, factors_.merge_fallbacks};
  symbolic_.comm.reduce(std::span<std::int64_t>(counts), MPI_SUM);
  statistics_.delayed_pivots = counts[0];
  statistics_.merge_fallbacks = counts[1];
  statistics_.pivot_threshold = request_.rule.threshold;
  constexpr std::array names{"lu", "ldlt", "ldlh"};
  statistics_.factorisation =
      request_.rule.definite ? "cholesky" : names[static_cast<int>(request_.rule.form)];
}

bool Numeric::tighten() {
  if (request_.rule.threshold >= strict_threshold || request_.rule.definite) return false;
  request_.rule.threshold = strict_threshold;
  run_factorisation();
  return true;
}

void Numeric::warn(const std::string& warning) {
  std::vector<std::string>& warnings = statistics_.warnings;
  if (std::ranges::find(warnings, warning) == warnings.end()) warnings.push_back(warning);
}

void Numeric::warn_of_lesser() {
  warn("G< may have lost half its digits or more, as it does near a bound state that Sigma does not feed");
}

void Numeric::judge_singularity(const Check& check) {
  if (!(check.residual < hopeless_residual) ||
      (check.residual > poor_residual && check.trace > singular_norm))
    throw singular_error(check.worst_row);
  if (check.residual > poor_residual)
    warn("A is nearly singular: the residual shows that Gr has few correct digits");
  state_ = State::checked;
}

/// Where Gr's own residual is not known, that of one random column vouches for the factors.
void Numeric::prepare_for_columns() {
  const analysis::RankPlan& plan = symbolic_.plan();
  if (!factors_.has_all_multipliers) {
    request_.all_multipliers = true;
    if (symbolic_.comm.any(!std::ranges::all_of(plan.steps, &Step::inverts))) run_factorisation();
  }
  if (state_ == State::checked) return;
  std::vector<Source> sources;
  sources.reserve(plan.diagonals.size());
  for (const auto& diagonal : plan.diagonals) sources.push_back({diagonal.pair, 0, probe(diagonal.node)});
  if (!std::ranges::is_sorted(sources, {}, &Source::pair)) std::ranges::sort(sources, {}, &Source::pair);
  std::vector<bool> needed(plan.steps.size(), true);
  symbolic_.traversal.close_upward(needed);
  Check check;
  // A column has the rounding of a whole row of Gr in it.
  constexpr double good_backward_error = 1e-9;
  do {
    symbolic_.clear(probe_result_);
    probe_solve_.run(symbolic_.traversal, factors_, sources, 0, 1, needed,
                     [&](int k, const dense::Matrix& y) {
                       factors_.steps[k].each(plan.steps[k].outputs(), [&](int pair, int row, int col) {
                         if (row == col) probe_result_[pair].below = y(0, row);
                       });
                     });
    symbolic_.sum_at_owners(probe_result_);
    check = check_probe(symbolic_, a_, probe_result_);
  } while (!(check.residual <= good_backward_error * std::max(1.0, check.largest_term)) && tighten());
  judge_singularity(check);
}

std::optional<Check> Numeric::accept_retarded(PairValues& g) {
  symbolic_.sum_at_owners(g);
  if (!symbolic_.plan().complete) {
    prepare_for_columns();  // the factors have the strict threshold, and so stay as they are
    return Check{};
  }
  const Check check = check_retarded(symbolic_, a_, g);
  // No pivoting helps against the rounding of the sum's own terms.
  const double attainable = 1e-13 * check.largest_term;
  if (!(check.residual <= good_residual + attainable) && tighten()) return std::nullopt;
  judge_singularity(check);
  statistics_.residual = check.residual;
  return check;
}

bool Numeric::accept_lesser(double residual) {
  if (residual <= good_residual) return true;
  if (tighten()) return false;
  if (!(residual <= half_the_digits)) warn_of_lesser();
  return true;
}

void Numeric::find_retarded(PairValues& g) {
  do {
    // Alone, a rank overwrites all that it computes.
    if (symbolic_.comm.size() > 1 || g.empty()) symbolic_.clear(g);
    select_entries(symbolic_.traversal, factors_, g, nullptr);
  } while (!accept_retarded(g));
}

}  // namespace findgf::engine
