#include "transport/quadrature/kronrod.hpp"

#include <algorithm>
#include <boost/math/quadrature/gauss_kronrod.hpp>
#include <numeric>

#include "dense/zmatrix.hpp"

namespace findgf::transport {
namespace {

std::array<double, Kronrod::size> legendre_at(double t) {
  std::array<double, Kronrod::size> values{1, t};
  for (int k = 1; k + 1 < Kronrod::size; ++k)
    values[k + 1] = ((2 * k + 1) * t * values[k] - k * values[k - 1]) / (k + 1);
  return values;
}

Kronrod make_rule() {
  using Table = boost::math::quadrature::gauss_kronrod<double, Kronrod::size>;
  constexpr int n = Kronrod::size;
  Kronrod rule;
  dense::ZMatrix polynomials(n, n);
  for (int i = 0; i < n; ++i) {
    rule.nodes[i] = std::copysign(Table::abscissa()[std::abs(i - n / 2)], i - n / 2);
    rule.plain_weights[i] = Table::weights()[std::abs(i - n / 2)];
    for (int k = 0; k < n; ++k) polynomials(i, k) = legendre_at(rule.nodes[i])[k];
  }
  const dense::ZMatrix inverse = dense::Lu(polynomials).inverse();
  for (int k = 0; k < n * n; ++k) rule.to_coefficients[k / n][k % n] = inverse(k / n, k % n).real();
  constexpr double gauss_on_last = 0.4541;  // what his rule gives for the polynomial of degree 14
  for (int i = 0; i < n; ++i) {
    // The one before only guards against a last coefficient that is small by chance.
    rule.error_weights[0][i] = gauss_on_last * rule.to_coefficients[n - 1][i];
    rule.error_weights[1][i] = gauss_on_last / 4 * rule.to_coefficients[n - 2][i];
  }
  return rule;
}

/// A factor on a stretch of t, with what a polynomial leaves of its integral there.
struct Sampled {
  Sampled(const Kronrod& rule, const std::function<Kronrod::Complex(double)>& factor, double low, double high)
      : from(low), to(high) {
    std::array<Kronrod::Complex, 2> last{};
    for (int i = 0; i < Kronrod::size; ++i) {
      const Kronrod::Complex value = factor(at(rule.nodes[i])) * ((to - from) / 2);
      terms[i] = value * rule.plain_weights[i];
      size += std::abs(terms[i]);
      for (std::size_t e = 0; e < 2; ++e) last[e] += value * rule.error_weights[e][i];
    }
    error = std::abs(last[0]) + std::abs(last[1]);
  }
  [[nodiscard]] double at(double node) const { return from + (to - from) / 2 * (1 + node); }

  double from;
  double to;
  Kronrod::Values terms{};
  double size = 0;
  double error = 0;
};

}  // namespace

const Kronrod& Kronrod::rule() {
  static const Kronrod made = make_rule();
  return made;
}

Kronrod::Values Kronrod::coefficients(const Values& values) const {
  Values result{};
  for (int k = 0; k < size * size; ++k)
    result[k / size] += to_coefficients[k / size][k % size] * values[k % size];
  return result;
}

Kronrod::Weights Kronrod::weights(const std::function<Complex(double)>& factor,
                                  std::vector<double> cuts) const {
  Weights result{};
  if (!factor) {
    std::ranges::copy(plain_weights, result.of_integral.begin());
    return result;
  }
  cuts.insert(cuts.end(), {-1, -1. / 3, 1. / 3, 1});
  std::ranges::sort(cuts);
  std::vector<Sampled> pieces;
  for (std::size_t k = 1; k < cuts.size(); ++k) {
    if (cuts[k] > cuts[k - 1]) pieces.emplace_back(*this, factor, cuts[k - 1], cuts[k]);
  }
  const auto total = [&](double Sampled::*part) {
    return std::accumulate(pieces.begin(), pieces.end(), 0.0,
                           [&](double sum, const Sampled& piece) { return sum + piece.*part; });
  };
  // A factor that is all rounding would never be resolved.
  constexpr int most_halvings = 80;
  for (int k = 0; k < most_halvings && total(&Sampled::error) > 1e-10 * total(&Sampled::size); ++k) {
    Sampled& worst = *std::ranges::max_element(pieces, {}, &Sampled::error);
    const Sampled upper(*this, factor, worst.at(0), worst.to);
    worst = Sampled(*this, factor, worst.from, upper.from);
    pieces.push_back(upper);
  }
  Values moments{};
  for (const Sampled& piece : pieces) {
    for (int i = 0; i < size; ++i) {
      for (int degree = 0; const double value : legendre_at(piece.at(nodes[i])))
        moments[degree++] += piece.terms[i] * value;
    }
  }
  for (int k = 0; k < size * size; ++k)
    result.of_integral[k % size] += moments[k / size] * to_coefficients[k / size][k % size];
  result.mean_size = total(&Sampled::size) / 2;
  return result;
}

}  // namespace findgf::transport
