#include "transport/quadrature/rule.hpp"

#include <algorithm>
#include <boost/math/quadrature/gauss_kronrod.hpp>
#include <boost/math/special_functions/legendre.hpp>
#include <numeric>

#include "dense/zmatrix.hpp"

namespace findgf::transport {
namespace {

Rule::Reals legendre_at(double t) {
  Rule::Reals values{1, t};
  for (int k = 1; k + 1 < Rule::most_nodes; ++k)
    values[k + 1] = ((2 * k + 1) * t * values[k] - k * values[k - 1]) / (k + 1);
  return values;
}

/// `upper` are the nodes from 0 up.
Rule rule_through(std::span<const double> upper) {
  const int n = 2 * static_cast<int>(upper.size()) - (upper.front() == 0 ? 1 : 0);
  Rule rule{n};
  dense::ZMatrix polynomials(n, n);
  for (int i = 0; i < n; ++i) {
    rule.nodes[i] = i >= n / 2 ? upper[i - n / 2] : -upper[n - 1 - i - n / 2];
    for (int k = 0; k < n; ++k) polynomials(i, k) = legendre_at(rule.nodes[i])[k];
  }
  const dense::ZMatrix inverse = dense::Lu(polynomials).inverse();
  for (int k = 0; k < n * n; ++k) rule.to_coefficients[k / n][k % n] = inverse(k / n, k % n).real();
  for (int i = 0; i < n; ++i) rule.plain_weights[i] = 2 * rule.to_coefficients[0][i];
  return rule;
}

Rule make_kronrod() {
  constexpr int n = Rule::most_nodes;
  using Table = boost::math::quadrature::gauss_kronrod<double, n>;
  Rule rule = rule_through(Table::abscissa());
  constexpr double gauss_on_last = 0.4541;  // what his rule gives for the polynomial of degree 14
  for (int i = 0; i < n; ++i) {
    rule.plain_weights[i] = Table::weights()[std::abs(i - n / 2)];
    // The one before only guards against a last coefficient that is small by chance.
    for (std::size_t e = 0; e < Rule::most_error_sums; ++e)
      rule.error_weights[e][i] = gauss_on_last / (e % 2 == 0 ? 1 : 4) * rule.to_coefficients[n - 1 - e][i];
  }
  return rule;
}

Rule make_gauss(int n) {
  Rule rule = rule_through(boost::math::legendre_p_zeros<double>(n));
  for (int e = 0; e < std::min<int>(n - 1, Rule::most_error_sums); ++e)
    rule.error_weights[e] = rule.to_coefficients[n - 1 - e];
  return rule;
}

/// A factor on a stretch of t, with what a polynomial leaves of its integral there.
struct Sampled {
  Sampled(const std::function<Rule::Complex(double)>& factor, double low, double high) : from(low), to(high) {
    const Rule& rule = Rule::kronrod();
    std::array<Rule::Complex, 2> last{};
    for (int i = 0; i < rule.size; ++i) {
      const Rule::Complex value = factor(at(rule.nodes[i])) * ((to - from) / 2);
      terms[i] = value * rule.plain_weights[i];
      size += std::abs(terms[i]);
      for (std::size_t e = 0; e < 2; ++e) last[e] += value * rule.error_weights[e][i];
    }
    error = std::abs(last[0]) + std::abs(last[1]);
  }
  [[nodiscard]] double at(double node) const { return from + (to - from) / 2 * (1 + node); }

  double from;
  double to;
  Rule::Values terms{};
  double size = 0;
  double error = 0;
};

}  // namespace

const Rule& Rule::kronrod() {
  static const Rule made = make_kronrod();
  return made;
}

const Rule& Rule::gauss(int nodes) {
  static const std::array rules{make_gauss(3), make_gauss(5), make_gauss(7), make_gauss(10),
                                make_gauss(most_nodes)};
  return *std::ranges::lower_bound(rules, std::min(nodes, most_nodes), {}, &Rule::size);
}

double Rule::error(const ErrorSums& sizes, double least) const {
  if (this == &kronrod()) {
    // It is exact for ten degrees more, and the fall is trusted for four of them.
    const double last = sizes[0] + sizes[1];
    const double before = sizes[2] + sizes[3];
    return last * (last < before ? std::max(least, std::pow(last / before, 2)) : 1);
  }
  // In pairs, since a function that is even or odd lacks every second coefficient.
  const double last = std::hypot(sizes[0], sizes[1] / 2);
  const double before = std::hypot(sizes[2], sizes[3] / 2);
  // Gauss's rule is exact to twice the degree of the last. Its fall is trusted for under half of the way.
  return last * (last < before ? std::max(least, std::pow(last / before, std::min(size / 5.0, 2.0))) : 1) / 2;
}

Rule::Values Rule::coefficients(const Values& values) const {
  Values result{};
  for (int k = 0; k < size * size; ++k)
    result[k / size] += to_coefficients[k / size][k % size] * values[k % size];
  return result;
}

Rule::Weights Rule::weights(const std::function<Complex(double)>& factor, std::vector<double> cuts) const {
  Weights result{};
  if (!factor) {
    std::ranges::copy(plain_weights, result.of_integral.begin());
    return result;
  }
  cuts.insert(cuts.end(), {-1, -1. / 3, 1. / 3, 1});
  std::ranges::sort(cuts);
  std::vector<Sampled> pieces;
  for (std::size_t k = 1; k < cuts.size(); ++k) {
    if (cuts[k] > cuts[k - 1]) pieces.emplace_back(factor, cuts[k - 1], cuts[k]);
  }
  const auto total = [&](double Sampled::*part) {
    return std::accumulate(pieces.begin(), pieces.end(), 0.0,
                           [&](double sum, const Sampled& piece) { return sum + piece.*part; });
  };
  // A factor that is all rounding would never be resolved.
  constexpr int most_halvings = 80;
  for (int k = 0; k < most_halvings && total(&Sampled::error) > 1e-10 * total(&Sampled::size); ++k) {
    Sampled& worst = *std::ranges::max_element(pieces, {}, &Sampled::error);
    const Sampled upper(factor, worst.at(0), worst.to);
    worst = Sampled(factor, worst.from, upper.from);
    pieces.push_back(upper);
  }
  Values moments{};
  for (const Sampled& piece : pieces) {
    for (int i = 0; i < most_nodes; ++i) {
      for (int degree = 0; const double value : legendre_at(piece.at(kronrod().nodes[i])))
        moments[degree++] += piece.terms[i] * value;
    }
  }
  for (int k = 0; k < size * size; ++k)
    result.of_integral[k % size] += moments[k / size] * to_coefficients[k / size][k % size];
  result.mean_size = total(&Sampled::size) / 2;
  return result;
}

}  // namespace findgf::transport
