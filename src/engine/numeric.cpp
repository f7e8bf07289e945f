#include "engine/numeric.hpp"

#include <numbers>

namespace findgf::engine {

Numeric::Numeric(Symbolic& symbolic, Statistics& statistics)
    : factorisation(symbolic.traversal, symbolic.options,
                    {symbolic.size, symbolic.base, symbolic.analysis.has_sigma,
                     static_cast<double>(symbolic.plan().pair_count()),
                     symbolic.comm.any(symbolic.analysis.wanted.size() > 0)},
                    statistics),
      symbolic_(symbolic),
      entries_(a_),
      scaling_(symbolic) {
  require_memory(symbolic.options.use_symmetry ? Form::symmetric : Form::general);
}

void Numeric::require_memory(Form form) {
  factorisation.require_memory(form, symbolic_.analysis.has_sigma ? 1 : 0);
}

void Numeric::factor(std::span<const Complex> a, Symmetry symmetry) {
  factorisation.forget();
  require_length(a.size(), symbolic_.analysis.a.size(), "A");
  symbolic_.scatter(symbolic_.analysis.a, a, a_);
  const SymmetryOfA found = prepare_a(symbolic_, a_, symmetry, scaling_);
  is_hermitian_ = found.is_hermitian;
  require_memory(found.form);
  symbolic_.send_to_ghosts(a_);
  factorisation.factor(entries_, found.form, found.may_be_definite);
}

/// Where Gr's own residual is not known, that of one random column vouches for the factors.
void Numeric::prepare_for_columns() {
  const analysis::RankPlan& plan = symbolic_.plan();
  factorisation.keep_everywhere(dense::Keep::multipliers);
  if (factorisation.is_judged()) return;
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
    probe_solve_.run(symbolic_.traversal, factors(), dense::plain, sources, 0, 1, needed,
                     [&](Seat& /*seat*/, int k, const dense::Matrix& y) {
                       factors().steps[k].each(plan.steps[k].outputs(), [&](int pair, int row, int col) {
                         if (row == col) probe_result_[pair].below = y(0, row);
                       });
                     });
    symbolic_.sum_at_owners(probe_result_);
    check = check_probe(symbolic_, a_, probe_result_);
  } while (!(check.residual <= good_backward_error * std::max(1.0, check.largest_term)) &&
           factorisation.tighten());
  factorisation.judge_singularity(check);
}

std::optional<Check> Numeric::accept_retarded(PairValues& g) {
  symbolic_.sum_at_owners(g);
  if (!symbolic_.plan().complete) {
    prepare_for_columns();  // if any entry is wanted, the factors have the strict threshold, and so stay as
                            // they are
    return Check{};
  }
  const Check check = check_retarded(symbolic_, a_, g);
  return factorisation.accept_retarded(check) ? std::optional(check) : std::nullopt;
}

void Numeric::find_retarded(PairValues& g) {
  do {
    symbolic_.make_room(g);
    PairOutputs outputs(g);
    factorisation.select({}, outputs);
  } while (!accept_retarded(g));
}

Determinant Numeric::determinant() {
  factorisation.require_factors();
  // The paper's block methods keep no tally of pivots, and give way where the inverse is kept.
  if (symbolic_.options.separators == Separators::wide) factorisation.keep_everywhere(dense::Keep::inverse);
  prepare_for_columns();
  return determinant_of(symbolic_.traversal, factors(), symbolic_.size, is_hermitian_);
}

Complex Numeric::log_determinant() {
  const Complex scaled = determinant().logarithm;
  double scales = 0;
  symbolic_.plan().each_owned_diagonal([&](int pair) {
    scales += std::ilogb(scaling_.row_scale(pair)) + std::ilogb(scaling_.col_scale(pair));
  });
  return scaled - std::numbers::ln2 * symbolic_.comm.reduced(scales, MPI_SUM);
}

Inertia Numeric::inertia() {
  factorisation.require_factors();
  if (!is_hermitian_) {
    throw Error(
        Failure::input,
        "only a Hermitian A has an inertia; if A is Hermitian but for rounding, declare that in factor");
  }
  const Index negative = determinant().negative;
  return {negative, symbolic_.size - negative};
}

}  // namespace findgf::engine
