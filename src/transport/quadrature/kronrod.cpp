#include "transport/quadrature/kronrod.hpp"

#include <boost/math/quadrature/gauss_kronrod.hpp>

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
  return rule;
}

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

Kronrod::Weights Kronrod::weights(const std::function<Complex(double)>& factor) const {
  constexpr int pieces = 32;
  Values moments{};
  double mean_size = 0;
  for (int k = 0; k < pieces * size; ++k) {
    const int piece = k / size;
    const double t = (2 * piece + 1 + nodes[k % size]) / pieces - 1;
    const Complex term = factor(t) * plain_weights[k % size] / double{pieces};
    mean_size += std::abs(term) / 2;
    for (int degree = 0; const double value : legendre_at(t)) moments[degree++] += term * value;
  }
  constexpr double gauss_on_last = 0.4541;  // what his rule gives for the polynomial of degree 14
  Weights result{};
  for (int i = 0; i < size; ++i) {
    for (int degree = 0; degree < size; ++degree)
      result.of_integral[i] += moments[degree] * to_coefficients[degree][i];
    // The one before only guards against a last coefficient that is small by chance.
    result.of_error[0][i] = mean_size * gauss_on_last * to_coefficients[size - 1][i];
    result.of_error[1][i] = mean_size * gauss_on_last / 4 * to_coefficients[size - 2][i];
  }
  return result;
}

}  // namespace findgf::transport
