#include "engine/residuals.hpp"

#include <cmath>
#include <limits>

namespace findgf::engine {
namespace {

using dense::times;

/// Leaves (A G)ᵢᵢ in the nodes' scratch, and returns the largest term. Calls also(pair) on its way.
template <class Also>
double add_row_sums(Symbolic& symbolic, const PairValues& a, const PairValues& g, Also also) {
  const analysis::RankPlan& plan = symbolic.plan();
  const std::span<Complex> by_node = symbolic.node_scratch;
  std::ranges::fill(by_node, 0);
  double largest = 0;
  for (std::size_t p = 0; p < plan.owned_pairs.size(); ++p) {
    const auto [high, low] = plan.owned_pairs[p];
    const Complex term = times(a[p].below, high == low ? g[p].below : g[p].above);
    largest = std::max(largest, size_of(term));
    by_node[high] += term;
    if (high != low) by_node[low] += times(a[p].above, g[p].below);
    also(p);
  }
  symbolic.combine_by_node(by_node, parallel::ScatterPlan::Combine::sum);
  return symbolic.comm.reduced(largest, MPI_MAX);
}

/// The largest of the nodes' scratch in the rows that count, over `largest_term`.
template <class Counts>
double worst_row_sum(const Symbolic& symbolic, double largest_term, Counts counts) {
  double worst = 0;
  symbolic.plan().each_owned_diagonal([&](int pair) {
    if (!counts(pair)) return;
    const double size = size_of(symbolic.node_scratch[symbolic.plan().owned_pairs[pair].low]);
    worst = std::isnan(size) ? std::numeric_limits<double>::infinity() : std::max(worst, size);
  });
  worst = symbolic.comm.reduced(worst, MPI_MAX);
  return worst > 0 ? worst / largest_term : 0;
}

}  // namespace

Check check_retarded(Symbolic& symbolic, const PairValues& a, const PairValues& g) {
  const analysis::RankPlan& plan = symbolic.plan();
  const std::span<Complex> by_node = symbolic.node_scratch;
  Check check;
  double peak = -1;
  check.largest_term = add_row_sums(symbolic, a, g, [&](std::size_t p) {
    const auto [high, low] = plan.owned_pairs[p];
    if (high != low) return;
    const double size = size_of(g[p].below);
    check.trace += size;
    check.resonant_trace += size > resonant ? size : 0;
    if (size <= peak) return;
    peak = size;
    check.worst_row = plan.nodes[low].id;
  });
  double worst = 0;
  for (const Complex sum : by_node) {
    const double square = (sum.real() - 1) * (sum.real() - 1) + sum.imag() * sum.imag();
    worst = std::isnan(square) ? std::numeric_limits<double>::infinity() : std::max(worst, square);
  }
  check.residual = std::sqrt(symbolic.comm.reduced(worst, MPI_MAX));
  check.agree(symbolic.comm, peak, symbolic.base);
  return check;
}

Complex probe(Index node) {
  std::uint64_t bits = (node + std::uint64_t{1}) * 0x9e3779b97f4a7c15U;
  bits = (bits ^ (bits >> 31U)) * 0xbf58476d1ce4e5b9U;
  // A point of the unit circle, without a sine.
  const double t = static_cast<double>(bits >> 11U) * 0x1p-52 - 1;
  return Complex(1 - t * t, 2 * t) * (((bits >> 10U) & 1U) == 0 ? 1.0 : -1.0) / (1 + t * t);
}

Check check_probe(Symbolic& symbolic, const PairValues& a, const PairValues& y) {
  const analysis::RankPlan& plan = symbolic.plan();
  const std::span<Complex> by_node = symbolic.node_scratch;
  std::vector<Complex> y_of(by_node.size());
  plan.each_owned_diagonal([&](int pair) { y_of[plan.owned_pairs[pair].low] = y[pair].below; });
  symbolic.combine_by_node(y_of, parallel::ScatterPlan::Combine::sum);
  std::fill(by_node.begin(), by_node.end(), 0);
  for (std::size_t p = 0; p < plan.owned_pairs.size(); ++p) {
    const auto [high, low] = plan.owned_pairs[p];
    by_node[high] += times(a[p].below, y_of[low]);
    if (high != low) by_node[low] += times(a[p].above, y_of[high]);
  }
  symbolic.combine_by_node(by_node, parallel::ScatterPlan::Combine::sum);
  Check check;
  double peak = -1;
  for (std::size_t v = 0; v < by_node.size(); ++v) {
    const double off = size_of(by_node[v] - probe(plan.nodes[v].id));
    check.residual = std::isnan(by_node[v].real() + by_node[v].imag())
                         ? std::numeric_limits<double>::infinity()
                         : std::max(check.residual, off);
    if (size_of(y_of[v]) <= peak) continue;
    peak = size_of(y_of[v]);
    check.worst_row = plan.nodes[v].id;
  }
  check.residual = symbolic.comm.reduced(check.residual, MPI_MAX);
  check.agree(symbolic.comm, peak, symbolic.base);
  check.trace = check.largest_term = symbolic.comm.reduced(peak, MPI_MAX);
  return check;
}

double check_lesser(Symbolic& symbolic, const PairValues& a, const PairValues& k, const PairValues& sigma,
                    const PairValues& g) {
  const analysis::RankPlan& plan = symbolic.plan();
  const std::span<Complex> by_node = symbolic.node_scratch;
  const double largest_term = add_row_sums(symbolic, a, k, [&](std::size_t p) {
    const auto [high, low] = plan.owned_pairs[p];
    by_node[high] -= times(sigma[p].below, std::conj(g[p].below));
    if (high != low) by_node[low] -= times(sigma[p].above, std::conj(g[p].above));
  });
  return worst_row_sum(symbolic, largest_term, [](int) { return true; });
}

double check_lesser(Symbolic& symbolic, const PairValues& a, const PairValues& k,
                    const std::vector<bool>& has_sigma) {
  const double largest_term = add_row_sums(symbolic, a, k, [](std::size_t) {});
  return worst_row_sum(symbolic, largest_term, [&](int pair) { return !has_sigma[pair]; });
}

}  // namespace findgf::engine
