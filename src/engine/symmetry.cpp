#include "engine/symmetry.hpp"

#include <cmath>

namespace findgf::engine {
namespace {

/// A pass over the pairs takes as long as its memory does, so this one calls rounding(pair, size) on its way,
/// which may do more than tell how far the pair may be off.
template <class Rounding>
Survey survey(const Symbolic& symbolic, const PairValues& values, const std::string& name,
              Rounding rounding) {
  const analysis::RankPlan& plan = symbolic.plan();
  const std::span<const PairChunks::Places> places = symbolic.analysis.chunks.places();
  const auto of_chunk = [&](std::size_t first, std::size_t end) {
    Survey found;
    for (std::size_t p = first; p < end; ++p) {
      const bool is_diagonal = places[p].high == places[p].low;
      const Complex x = values[p].below;
      const Complex y = is_diagonal ? x : values[p].above;
      if (!std::isfinite(0 * x.real() + 0 * x.imag() + 0 * y.real() + 0 * y.imag())) {
        const bool is_below = !std::isfinite(x.real()) || !std::isfinite(x.imag());
        const auto [high, low] = plan.owned_pairs[p];
        throw not_finite_error(name, symbolic.base + plan.nodes[is_below ? high : low].id,
                               symbolic.base + plan.nodes[is_below ? low : high].id);
      }
      const double size = std::max(size_of(x), size_of(y));
      const double allowed = rounding(p, size);
      const std::array off{size_of(x - y), size_of(x - std::conj(y)), size_of(x + std::conj(y))};
      for (std::size_t kind = 0; kind < off.size(); ++kind) {
        found.violation[kind] = std::max(found.violation[kind], off[kind]);
        found.excess[kind] = std::max(found.excess[kind], off[kind] - allowed);
      }
      found.largest = std::max(found.largest, size);
      if (is_diagonal && x.real() <= 0) found.nonpositive_diagonal = 1;
    }
    return found;
  };
  Survey found = threads::tallied(places.size(), of_chunk, Survey::joined);
  found.agree(symbolic.comm);
  return found;
}

Survey survey_sigma(Symbolic& symbolic, const PairValues& sigma, const std::string& name) {
  const Survey found =
      survey(symbolic, sigma, name, [](std::size_t, double size) { return rounding_of_sigma * size; });
  if (!found.hangs_on_small_entries()) return found;
  const auto& pairs = symbolic.plan().owned_pairs;
  const std::span<Complex> roots = symbolic.node_scratch;
  std::ranges::fill(roots, 0);
  symbolic.plan().each_owned_diagonal(
      [&](int pair) { roots[pairs[pair].low] = std::sqrt(size_of(sigma[pair].below)); });
  symbolic.combine_by_node(roots, parallel::ScatterPlan::Combine::sum);
  return survey(symbolic, sigma, name, [&](std::size_t pair, double size) {
    return rounding_of_sigma * std::max(size, roots[pairs[pair].high].real() * roots[pairs[pair].low].real());
  });
}

void impose(const analysis::RankPlan& plan, PairValues& values, Survey::Kind kind) {
  const auto reflected = [&](Complex z) {
    return kind == Survey::symmetric ? z : (kind == Survey::skew ? -1.0 : 1.0) * std::conj(z);
  };
  threads::each_item(plan.owned_pairs.size(), [&](std::size_t p) {
    const bool diagonal = plan.owned_pairs[p].high == plan.owned_pairs[p].low;
    PairValue& value = values[p];
    value.below = 0.5 * value.below + 0.5 * reflected(diagonal ? value.below : value.above);
    if (!diagonal) value.above = reflected(value.below);
  });
}

}  // namespace

SymmetryOfA prepare_a(Symbolic& symbolic, PairValues& a, Symmetry declared, Scaling& scaling) {
  require_alike(symbolic.comm, declared);
  Peaks peaks(symbolic);
  const Survey found = survey(symbolic, a, "A", [&](std::size_t pair, double size) {
    peaks.raise(a, pair);
    return rounding_of_a * size;
  });
  const SymmetryOfA result = symmetry_of_a(found, declared, symbolic.options.use_symmetry);
  if (result.imposed) {
    impose(symbolic.plan(), a, *result.imposed);
    peaks.find(a);
  }
  scaling.equilibrate(a, peaks, result.form != Form::general || result.is_hermitian);
  return result;
}

SigmaParts prepare_sigma(Symbolic& symbolic, PairValues& sigma, Symmetry declared, const Scaling& scaling,
                         const std::string& name) {
  require_alike(symbolic.comm, declared);
  const Survey found = survey_sigma(symbolic, sigma, name);
  SigmaParts parts = parts_of_sigma(found, declared, symbolic.options.use_symmetry, name);
  if (parts.imposed) impose(symbolic.plan(), sigma, *parts.imposed);
  scaling.scale_sigma(sigma);
  parts.choose_unit(scaling.is_active() ? symbolic.largest(sigma) : found.largest);
  if (parts.unit == 1) return parts;
  for (PairValue& value : sigma) value = {value.below / parts.unit, value.above / parts.unit};
  return parts;
}

}  // namespace findgf::engine
