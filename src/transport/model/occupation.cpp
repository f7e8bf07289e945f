#include "transport/model/occupation.hpp"

#include <array>
#include <cmath>
#include <numbers>

namespace findgf::transport {
namespace {

using Complex = std::complex<double>;
using std::numbers::pi;

/// For a whole or a half power, which std::pow would take ten times as long over.
template <class T>
T raised(T base, double power) {
  T result = power == std::floor(power) ? 1 : std::sqrt(base);
  for (int k = 0; k < std::abs(std::floor(power)); ++k) result = power > 0 ? result * base : result / base;
  return result;
}

/// Hurwitz's ζ(s, a), by the Euler–Maclaurin formula. Its rest is small far from the negative axis.
Complex hurwitz_zeta(double s, Complex a) {
  Complex sum = 0;
  for (; a.real() < 12 && std::abs(a.imag()) < 12; a += 1) sum += raised(a, -s);
  // B₂ₖ / (2k)!
  constexpr std::array bernoulli{
      1. / 12, -1. / 720, 1. / 30240, -1. / 1209600, 1. / 47900160, -691. / 1307674368000, 1. / 74724249600};
  const Complex power = raised(a, -s);
  sum += power * (a / (s - 1) + 0.5);
  Complex term = s * power / a;
  const Complex step = 1.0 / (a * a);
  for (const double factor : bernoulli) {
    sum += factor * term;
    term *= (s + 1) * (s + 2) * step;
    s += 2;
  }
  return sum;
}

/// −Li₂(−eˣ).
double dilogarithm(double x) {
  if (x > 0) return pi * pi / 6 + x * x / 2 - dilogarithm(-x);
  // The alternating series, with the weights of Cohen, Rodriguez Villegas and Zagier.
  constexpr int terms = 22;
  const double scale = std::cosh(terms * std::log(3 + std::sqrt(8.0)));
  const double ratio = std::exp(x);
  double sum = 0;
  double power = ratio;
  double step = -1;
  double weight = -scale;
  for (int k = 0; k < terms; ++k, power *= ratio) {
    weight = step - weight;
    sum += weight * power / ((k + 1) * (k + 1));
    step *= (k + terms) * (k - terms) / ((k + 0.5) * (k + 1));
  }
  return sum / scale;
}

/// −Li(−eˣ), which is the Fermi–Dirac integral of one order less.
Complex fermi_dirac(double order, Complex x) {
  if (order == 2) return dilogarithm(x.real());
  if (order == 1 && x.real() > 0) return x + std::log(1.0 + std::exp(-x));
  if (x.real() < -1) {
    const Complex ratio = -std::exp(x);
    Complex sum = 0;
    Complex power = -ratio;
    for (int k = 1; k < 2 - 38 / x.real(); ++k, power *= ratio) sum += power * raised(1.0 * k, -order);
    return sum;
  }
  if (order == 1) return std::log(1.0 + std::exp(x));
  // Jonquière's sum over the poles of Fermi's function.
  const double s = 1 - order;
  const Complex turn = std::polar(1.0, pi * s / 2);
  const Complex shift = Complex(0, 1 / (2 * pi)) * x;
  const Complex above = hurwitz_zeta(s, 0.5 + shift);
  const Complex below = x.imag() == 0 ? std::conj(above) : hurwitz_zeta(s, 0.5 - shift);
  return -std::tgamma(s) * raised(2 * pi, -s) * (above * std::conj(turn) + turn * below);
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
  return raised(kt, order) * fermi_dirac(order, -excess / kt);
}

}  // namespace findgf::transport
