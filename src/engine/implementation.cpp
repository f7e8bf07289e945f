#include "engine/implementation.hpp"

#include <cmath>
#include <numeric>

#include "analysis/footprint.hpp"
#include "parallel/memory.hpp"

namespace findgf {
namespace {

using engine::PairValue;

constexpr double usual_threshold = 0.1;
constexpr double strict_threshold = 0.5;
constexpr double poor_residual = 1e-6;
constexpr double hopeless_residual = 0.05;
constexpr double singular_norm = 0x1p50;

std::span<Complex> slots_of(std::span<PairValue> values) {
  return {reinterpret_cast<Complex*>(values.data()), 2 * values.size()};
}

}  // namespace

Solver::Implementation::Implementation(std::shared_ptr<const parallel::Communicator> comm,
                                       const Structure& structure, const Options& options,
                                       engine::Planned planned)
    : owned_comm_(std::move(comm)),
      comm_(*owned_comm_),
      options_(options),
      size_(structure.size),
      base_(structure.base),
      analysis_(engine::connect(comm_, std::move(planned))),
      algebra_(options.use_blas ? dense::reference_kernels() : dense::fastest_kernels()),
      walk_(comm_, analysis_.plan, algebra_),
      values_(comm_, analysis_.plan, algebra_.workspace(), structure.base),
      memory_limit_(parallel::memory_room(comm_, options.memory_limit)) {
  if (options.use_symmetry && engine::is_default_plan(options)) most_columns_ = break_even_columns();
  require_memory(options.use_symmetry ? dense::Form::symmetric : dense::Form::general);
  comm_.together([&] {
    factors_.steps.resize(analysis_.plan.steps.size());
    if (analysis_.has_sigma) noise_.steps.resize(analysis_.plan.steps.size());
  });
  request_ = {{}, analysis_.has_sigma || !analysis_.plan.complete, options.merge, options.method, base_};
  statistics_.shared_fronts = analysis_.plan.shared_fronts;
  statistics_.last_steps = analysis_.plan.last_steps;
  statistics_.leaves = analysis_.plan.leaves;
  statistics_.kernels = algebra_.kernels().table().name;
}

void Solver::Implementation::require_memory(dense::Form form) {
  std::vector<int> all_steps(analysis_.plan.steps.size());
  std::iota(all_steps.begin(), all_steps.end(), 0);
  const analysis::Footprint footprint = analysis::footprint_of(
      analysis_.plan.steps, all_steps, form != dense::Form::general, analysis_.has_sigma);
  const double need =
      analysis::solve_bytes(footprint, static_cast<double>(analysis_.plan.pair_count()), analysis_.has_sigma);
  engine::require_memory(comm_, need, memory_limit_, size_, "the job");
  statistics_.bytes_needed = static_cast<std::int64_t>(need);
  general_fits_ = form == dense::Form::general;
  // Room for delays and padding, so that one mapping usually does.
  constexpr double margin = 1.2;
  const auto expect = [&](dense::Arena& arena, double bytes) {
    if (arena.system_requests() == 0) arena.expect(static_cast<std::size_t>(margin * bytes));
  };
  expect(factors_.arena, footprint.factors);
  expect(noise_.arena, footprint.noise);
  expect(algebra_.workspace(),
         analysis_.has_sigma ? footprint.lesser_workspace : footprint.retarded_workspace);
}

void Solver::Implementation::require_factors() const {
  if (!factored_) throw Error(Failure::input, "there is no factorisation: call factor first");
}

void Solver::Implementation::require_length(std::size_t length, std::size_t expected, const char* name) {
  if (length == expected) return;
  throw Error(Failure::input, std::string(name) + " has " + std::to_string(length) + " values, where " +
                                  std::to_string(expected) + " are expected");
}

void Solver::Implementation::clear(PairValues& values) const {
  comm_.together([&] { values.assign(analysis_.plan.pair_count(), {}); });
}

void Solver::Implementation::take_in(const parallel::Route& route, std::span<const Complex> given,
                                     PairValues& values) {
  clear(values);
  route.add_to_slots(algebra_.workspace(), given, slots_of(values));
}

void Solver::Implementation::send_to_guests(PairValues& values) {
  const std::span<Complex> slots = slots_of(values);
  analysis_.guests.read_slots(algebra_.workspace(), slots, slots.last(analysis_.guests.size()));
}

void Solver::Implementation::bring_home(PairValues& values) {
  const std::span<Complex> slots = slots_of(values);
  analysis_.guests.add_to_slots(algebra_.workspace(), slots.last(analysis_.guests.size()), slots);
}

void Solver::Implementation::hand_out(const PairValues& values, std::span<Complex> result) {
  analysis_.wanted.read_slots(algebra_.workspace(),
                              {reinterpret_cast<const Complex*>(values.data()), 2 * values.size()}, result);
  update_counts();
}

void Solver::Implementation::update_counts() {
  statistics_.multiply_adds = algebra_.kernels().multiply_adds() - multiply_adds_before_;
}

void Solver::Implementation::warn(const std::string& warning) {
  std::vector<std::string>& warnings = statistics_.warnings;
  if (std::find(warnings.begin(), warnings.end(), warning) == warnings.end()) warnings.push_back(warning);
}

void Solver::Implementation::factor(std::span<const Complex> a, Symmetry symmetry) {
  factored_ = false;
  multiply_adds_before_ = algebra_.kernels().multiply_adds();
  statistics_.bytes_sent = 0;
  statistics_.seconds_computing = statistics_.seconds_waiting = 0;
  statistics_.residual.reset();
  statistics_.warnings.clear();
  comm_.together([&] { require_length(a.size(), analysis_.a.size(), "A"); });
  take_in(analysis_.a, a, a_);
  const engine::Values::Nature nature = values_.prepare_a(a_, symmetry, options_.use_symmetry);
  if (nature.form == dense::Form::general && !general_fits_) require_memory(nature.form);
  send_to_guests(a_);

  // Without all of the diagonal, only one column tells whether the usual threshold was too loose.
  request_.rule = {nature.form, analysis_.plan.complete ? usual_threshold : strict_threshold,
                   nature.may_be_definite};
  try {
    run_factorisation();
  } catch (const Error& error) {
    if (!request_.rule.definite || error.failure() != Failure::numerical) throw;
    request_.rule.definite = false;
    run_factorisation();
  }
}

void Solver::Implementation::run_factorisation() {
  factored_ = factors_are_checked_ = false;
  engine::factorise(walk_, a_, request_, factors_);
  factored_ = true;
  std::array counts{factors_.delayed_pivots, factors_.merge_fallbacks};
  comm_.reduce(std::span<std::int64_t>(counts), MPI_SUM);
  statistics_.delayed_pivots = counts[0];
  statistics_.merge_fallbacks = counts[1];
  statistics_.pivot_threshold = request_.rule.threshold;
  constexpr std::array names{"lu", "ldlt", "ldlh"};
  statistics_.factorisation =
      request_.rule.definite ? "cholesky" : names[static_cast<int>(request_.rule.form)];
  update_counts();
}

bool Solver::Implementation::tighten() {
  if (request_.rule.threshold >= strict_threshold || request_.rule.definite) return false;
  request_.rule.threshold = strict_threshold;
  run_factorisation();
  return true;
}

void Solver::Implementation::judge_singularity(const engine::Values::Check& check) {
  if (!(check.residual < hopeless_residual) ||
      (check.residual > poor_residual && check.trace > singular_norm))
    throw engine::singular_error(check.worst_row);
  if (check.residual > poor_residual)
    warn("A is nearly singular: the residual shows that Gr has few correct digits");
  factors_are_checked_ = true;
}

bool Solver::Implementation::accept_retarded() {
  bring_home(g_);
  resonance_ = 0;
  if (!analysis_.plan.complete) {
    require_checked_factors();  // they have the strict threshold, and so stay as they are
    return true;
  }
  const engine::Values::Check check = values_.check_retarded(a_, g_);
  // No pivoting helps against the rounding of the sum's own terms.
  const double attainable = 1e-13 * check.largest_term;
  if (!(check.residual <= good_residual + attainable) && tighten()) return false;
  judge_singularity(check);
  statistics_.residual = check.residual;
  resonance_ = check.resonant_trace;
  return true;
}

void Solver::Implementation::warn_of_lesser() {
  warn("G< may have lost half its digits or more, as it does near a bound state that Sigma does not feed");
}

bool Solver::Implementation::accept_lesser(double residual) {
  if (residual <= good_residual) return true;
  if (tighten()) return false;
  if (!(residual <= half_the_digits)) warn_of_lesser();
  return true;
}

void Solver::Implementation::find_retarded() {
  do {
    // Alone, a rank overwrites all that it computes.
    if (comm_.size() > 1 || g_.empty()) clear(g_);
    engine::select_entries(walk_, factors_, g_, nullptr);
  } while (!accept_retarded());
}

void Solver::Implementation::retarded(std::span<Complex> gr) {
  require_factors();
  comm_.together([&] { require_length(gr.size(), analysis_.wanted.size(), "the array for Gr"); });
  find_retarded();
  values_.unscale_retarded(g_);
  hand_out(g_, gr);
}

void Solver::Implementation::lesser(std::span<const Complex> sigma, std::optional<std::span<Complex>> gr,
                                    std::span<Complex> gless, Symmetry symmetry) {
  require_factors();
  comm_.together([&] {
    require_length(sigma.size(), analysis_.sigma.size(), "Sigma");
    require_length(gless.size(), analysis_.wanted.size(), "the array for G<");
    if (gr) require_length(gr->size(), analysis_.wanted.size(), "the array for Gr");
  });
  take_in(analysis_.sigma, sigma, sigma_);
  const engine::Values::Parts parts = values_.prepare_sigma(sigma_, symmetry, options_.use_symmetry);
  if (!lesser_by_columns(parts, gr.has_value())) lesser_by_reduction(parts);
  values_.unscale_lesser(k_, parts.unit);
  hand_out(k_, gless);
  if (!gr) return;
  values_.unscale_retarded(g_);
  hand_out(g_, *gr);
}

void Solver::Implementation::lesser_by_reduction(const engine::Values::Parts& parts) {
  send_to_guests(sigma_);

  const auto run_part = [&](Complex phase, PairValues& values) {
    clear(values);
    engine::reduce_noise(walk_, factors_, {sigma_, phase}, options_.merge != Merge::dense, noise_);
    const engine::LesserOutput output{noise_, phase, values};
    engine::select_entries(walk_, factors_, g_, &output);
  };
  const auto checked_lesser = [&] {
    bring_home(k_);
    return analysis_.plan.complete ? values_.check_lesser(a_, k_, sigma_, g_) : 0;
  };
  do {
    clear(g_);
    run_part(parts.skew ? Complex(0, 1) : 1, k_);
    if (!parts.skew || !parts.hermitian) continue;
    run_part(1, second_part_);
    for (std::size_t p = 0; p < k_.size(); ++p) {
      k_[p] = {k_[p].below + second_part_[p].below, k_[p].above + second_part_[p].above};
    }
  } while (!accept_retarded() || !accept_lesser(checked_lesser()));
  if (resonance_ > 0 &&
      1e-15 * resonance_ * resonance_ * parts.largest > half_the_digits * values_.largest(k_)) {
    warn_of_lesser();
  }
}

}  // namespace findgf
