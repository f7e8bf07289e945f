#include "transport/model/occupation.hpp"

#include <array>
#include <cmath>
#include <numbers>

namespace findgf::transport {
namespace {

using Complex = std::complex<double>;
using std::numbers::pi;

/// Hurwitz's ζ(s, a), by the Euler–Maclaurin formula. Its rest is small far from the negative axis.
Complex hurwitz_zeta(double s, Complex a) {
  Complex sum = 0;
  for (; a.real() < 12 && std::abs(a.imag()) < 12; a += 1) sum += std::pow(a, -s);
  // B₂ₖ / (2k)!
  constexpr std::array bernoulli{
      1. / 12, -1. / 720, 1. / 30240, -1. / 1209600, 1. / 47900160, -691. / 1307674368000, 1. / 74724249600};
  const Complex power = std::pow(a, -s);
  sum += power * (a / (s - 1) + 0.5);
  Complex term = s * power / a;
  for (const double factor : bernoulli) {
    sum += factor * term;
    term *= (s + 1) * (s + 2) / (a * a);
    s += 2;
  }
  return sum;
}

/// −Li(−eˣ) of order ±½ or 1, which is the Fermi–Dirac integral of one order less.
Complex fermi_dirac(double order, Complex x) {
  if (x.real() < -1) {
    const Complex ratio = -std::exp(x);
    Complex sum = 0;
    Complex power = -ratio;
    for (int k = 1; k < 2 - 38 / x.real(); ++k, power *= ratio) sum += power * std::pow(k, -order);
    return sum;
  }
  if (order == 1) return x.real() > 0 ? x + std::log(1.0 + std::exp(-x)) : std::log(1.0 + std::exp(x));
  // Jonquière's sum over the poles of Fermi's function.
  const double s = 1 - order;
  const Complex turn = std::polar(1.0, pi * s / 2);
  const Complex shift = Complex(0, 1 / (2 * pi)) * x;
  return -std::tgamma(s) * std::pow(2 * pi, -s) *
         (hurwitz_zeta(s, 0.5 + shift) / turn + turn * hurwitz_zeta(s, 0.5 - shift));
}

}  // namespace

double fermi(double excess, double kt) {
  if (excess == 0) return 0.5;
  if (kt == 0) return excess < 0 ? 1 : 0;
  return 1 / (1 + std::exp(excess / kt));
}

double supply(int dimensions, double excess, double kt) {
  if (dimensions == 0) return fermi(excess, kt);
  if (dimensions == -2) return fermi(excess, kt) * fermi(-excess, kt) / kt;
  return kt == 0 && excess >= 0 ? 0 : supply(dimensions, Complex(excess), kt).real();
}

Complex supply(int dimensions, Complex excess, double kt) {
  const double order = dimensions / 2.0;
  if (kt == 0) return std::pow(-excess, order) / std::tgamma(order + 1);
  return std::pow(kt, order) * fermi_dirac(order, -excess / kt);
}

}  // namespace findgf::transport
