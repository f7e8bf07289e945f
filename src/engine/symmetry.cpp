#include "engine/symmetry.hpp"

#include <cmath>
#include <limits>

namespace findgf::engine {
namespace {

constexpr double rounding = 8 * std::numeric_limits<double>::epsilon();
constexpr double declared_tolerance = 1e-6;

/// For each of Xᵀ = X, X† = X and X† = −X: the largest violation, and the largest beyond its own rounding.
struct Survey {
  enum Kind { symmetric, hermitian, skew };
  std::array<double, 3> violation{};
  std::array<double, 3> excess{};
  double largest = 0;
  double nonpositive_diagonal = 0;

  [[nodiscard]] bool is(Kind kind) const { return excess[kind] <= 0; }
  void require(Kind kind, const std::string& name) const {
    constexpr std::array words{"symmetric", "Hermitian", "skew-Hermitian"};
    if (violation[kind] <= declared_tolerance * largest) return;
    throw Error(Failure::input, name + " was declared " + words[kind] + ", but is not");
  }
};

/// A pass over the pairs takes as long as its memory does, so this one calls also(pair) on its way.
template <class Also>
Survey survey(const Symbolic& symbolic, const PairValues& values, const char* name, Also also) {
  const analysis::RankPlan& plan = symbolic.plan();
  Survey found;
  std::optional<Error> error;
  for (std::size_t p = 0; p < plan.owned_pairs.size(); ++p) {
    const auto [high, low] = plan.owned_pairs[p];
    const Complex x = values[p].below;
    const Complex y = high == low ? x : values[p].above;
    if (!std::isfinite(0 * x.real() + 0 * x.imag() + 0 * y.real() + 0 * y.imag())) {
      const bool is_below = !std::isfinite(x.real()) || !std::isfinite(x.imag());
      error.emplace(Failure::input,
                    std::string(name) + " has a value that is not finite (NaN or infinity), in row " +
                        std::to_string(symbolic.base + plan.nodes[is_below ? high : low].id) + ", column " +
                        std::to_string(symbolic.base + plan.nodes[is_below ? low : high].id));
      break;
    }
    const double size = std::max(size_of(x), size_of(y));
    const std::array off{size_of(x - y), size_of(x - std::conj(y)), size_of(x + std::conj(y))};
    for (std::size_t kind = 0; kind < off.size(); ++kind) {
      found.violation[kind] = std::max(found.violation[kind], off[kind]);
      found.excess[kind] = std::max(found.excess[kind], off[kind] - rounding * size);
    }
    found.largest = std::max(found.largest, size);
    if (high == low && x.real() <= 0) found.nonpositive_diagonal = 1;
    also(p);
  }
  symbolic.comm.agree(error);
  symbolic.comm.reduce(std::span(reinterpret_cast<double*>(&found), sizeof(Survey) / sizeof(double)),
                       MPI_MAX);
  return found;
}

void impose(const analysis::RankPlan& plan, PairValues& values, Survey::Kind kind) {
  const auto reflected = [&](Complex z) {
    return kind == Survey::symmetric ? z : (kind == Survey::skew ? -1.0 : 1.0) * std::conj(z);
  };
  for (std::size_t p = 0; p < plan.owned_pairs.size(); ++p) {
    const bool diagonal = plan.owned_pairs[p].high == plan.owned_pairs[p].low;
    PairValue& value = values[p];
    value.below = 0.5 * value.below + 0.5 * reflected(diagonal ? value.below : value.above);
    if (!diagonal) value.above = reflected(value.below);
  }
}

}  // namespace

SymmetryOfA prepare_a(Symbolic& symbolic, PairValues& a, Symmetry declared, Scaling& scaling) {
  if (declared == Symmetry::skew_hermitian)
    throw Error(Failure::input, "A cannot be declared skew-Hermitian");
  Peaks peaks(symbolic);
  const Survey found = survey(symbolic, a, "A", [&](std::size_t pair) { peaks.raise(a, pair); });
  bool symmetric = found.is(Survey::symmetric);
  bool hermitian = found.is(Survey::hermitian);
  if (declared != Symmetry::detect) {
    const Survey::Kind kind = declared == Symmetry::hermitian ? Survey::hermitian : Survey::symmetric;
    found.require(kind, "A");
    if (!found.is(kind)) {
      impose(symbolic.plan(), a, kind);
      peaks.find(a);
    }
    (kind == Survey::hermitian ? hermitian : symmetric) = true;
  }
  SymmetryOfA result;
  if (symbolic.options.use_symmetry) {
    result.may_be_definite = hermitian && found.nonpositive_diagonal == 0;
    if (symmetric) result.form = Form::symmetric;
    if (hermitian && (!symmetric || result.may_be_definite)) result.form = Form::hermitian;
  }
  scaling.equilibrate(a, peaks, result.form);
  return result;
}

SigmaParts prepare_sigma(const Symbolic& symbolic, PairValues& sigma, Symmetry declared,
                         const Scaling& scaling) {
  const bool use_symmetry = symbolic.options.use_symmetry;
  if (declared == Symmetry::symmetric) {
    throw Error(Failure::input, "Sigma can be declared Hermitian or skew-Hermitian, but not symmetric");
  }
  const Survey found = survey(symbolic, sigma, "Sigma", [](std::size_t) {});
  SigmaParts parts{!use_symmetry || !found.is(Survey::skew), !use_symmetry || !found.is(Survey::hermitian),
                   found.largest};
  if (declared != Symmetry::detect) {
    found.require(declared == Symmetry::hermitian ? Survey::hermitian : Survey::skew, "Sigma");
    parts.hermitian = declared == Symmetry::hermitian;
    parts.skew = !parts.hermitian;
  }
  if (parts.hermitian != parts.skew && !found.is(parts.skew ? Survey::skew : Survey::hermitian)) {
    impose(symbolic.plan(), sigma, parts.skew ? Survey::skew : Survey::hermitian);
  }
  if (scaling.is_active()) {
    scaling.scale_sigma(sigma);
    parts.largest = symbolic.largest(sigma);
  }
  constexpr int safe_exponent = 200;
  if (parts.largest > 0 && std::abs(std::ilogb(parts.largest)) > safe_exponent) {
    parts.unit = std::ldexp(1, std::ilogb(parts.largest));
    parts.largest /= parts.unit;
    for (PairValue& value : sigma) value = {value.below / parts.unit, value.above / parts.unit};
  }
  return parts;
}

}  // namespace findgf::engine
