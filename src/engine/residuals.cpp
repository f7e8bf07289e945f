#include "engine/residuals.hpp"

#include <cmath>
#include <limits>

#include "threads/loops.hpp"

namespace findgf::engine {
namespace {

using dense::times;

constexpr double infinity = std::numeric_limits<double>::infinity();

/// What the pairs add to a check, beside the rows' sums.
struct Terms {
  double largest = 0;
  double trace = 0;
  double resonant_trace = 0;
  double peak = -1;  // of the diagonal
  std::size_t peak_pair = 0;

  static Terms joined(const Terms& a, const Terms& b) {
    return {std::max(a.largest, b.largest), a.trace + b.trace, a.resonant_trace + b.resonant_trace,
            std::max(a.peak, b.peak), b.peak > a.peak ? b.peak_pair : a.peak_pair};
  }
};

/// Leaves (A G)ᵢᵢ in the nodes' scratch. Calls also(pair, places, terms) on its way.
template <class Also>
Terms add_row_sums(Symbolic& symbolic, const PairValues& a, const PairValues& g, Also also) {
  const std::span<const PairChunks::Places> places = symbolic.analysis.chunks.places();
  const std::span<Complex> sums = symbolic.place_scratch;
  symbolic.clear_scratch();
  const auto of_chunk = [&](std::size_t first, std::size_t end) {
    Terms terms;
    for (std::size_t p = first; p < end; ++p) {
      const auto [high, low] = places[p];
      const Complex term = times(a[p].below, high == low ? g[p].below : g[p].above);
      terms.largest = std::max(terms.largest, size_of(term));
      sums[high] += term;
      if (high != low) sums[low] += times(a[p].above, g[p].below);
      also(p, places[p], terms);
    }
    return terms;
  };
  Terms terms = threads::tallied(places.size(), of_chunk, Terms::joined);
  symbolic.combine_scratch(parallel::ScatterPlan::Combine::sum);
  terms.largest = symbolic.comm.reduced(terms.largest, MPI_MAX);
  return terms;
}

/// The largest of the nodes' scratch in the rows that count, over `largest_term`.
template <class Counts>
double worst_row_sum(const Symbolic& symbolic, double largest_term, Counts counts) {
  const analysis::RankPlan& plan = symbolic.plan();
  const auto of_diagonal = [&](std::size_t k) {
    const int pair = plan.diagonals[k].pair;
    if (pair >= std::ssize(plan.owned_pairs) || !counts(pair)) return 0.0;
    const double size = size_of(symbolic.node_scratch[plan.owned_pairs[pair].low]);
    return std::isnan(size) ? infinity : size;
  };
  const double worst =
      symbolic.comm.reduced(threads::largest_of(plan.diagonals.size(), of_diagonal), MPI_MAX);
  return worst > 0 ? worst / largest_term : 0;
}

}  // namespace

Check check_retarded(Symbolic& symbolic, const PairValues& a, const PairValues& g) {
  const analysis::RankPlan& plan = symbolic.plan();
  const Terms found =
      add_row_sums(symbolic, a, g, [&](std::size_t p, PairChunks::Places places, Terms& terms) {
        if (places.high != places.low) return;
        const double size = size_of(g[p].below);
        terms.trace += size;
        terms.resonant_trace += size > resonant ? size : 0;
        if (size > terms.peak) std::tie(terms.peak, terms.peak_pair) = std::pair(size, p);
      });
  const double worst = threads::largest_of(symbolic.node_scratch.size(), [&](std::size_t v) {
    const Complex sum = symbolic.node_scratch[v];
    const double square = (sum.real() - 1) * (sum.real() - 1) + sum.imag() * sum.imag();
    return std::isnan(square) ? infinity : square;
  });
  Check check{std::sqrt(symbolic.comm.reduced(worst, MPI_MAX)), found.largest, found.trace,
              found.resonant_trace,
              found.peak < 0 ? 0 : plan.nodes[plan.owned_pairs[found.peak_pair].low].id};
  check.agree(symbolic.comm, found.peak, symbolic.base);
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
    check.residual =
        std::isnan(by_node[v].real() + by_node[v].imag()) ? infinity : std::max(check.residual, off);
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
  const std::span<Complex> sums = symbolic.place_scratch;
  const double largest_term =
      add_row_sums(symbolic, a, k, [&](std::size_t p, PairChunks::Places places, Terms&) {
        sums[places.high] -= times(sigma[p].below, std::conj(g[p].below));
        if (places.high != places.low) sums[places.low] -= times(sigma[p].above, std::conj(g[p].above));
      }).largest;
  return worst_row_sum(symbolic, largest_term, [](int) { return true; });
}

double check_lesser(Symbolic& symbolic, const PairValues& a, const PairValues& k,
                    const std::vector<bool>& has_sigma) {
  const double largest_term = add_row_sums(symbolic, a, k, [](auto&&...) {}).largest;
  return worst_row_sum(symbolic, largest_term, [&](int pair) { return !has_sigma[pair]; });
}

}  // namespace findgf::engine
