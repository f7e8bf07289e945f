#include "transport/modes/tails.hpp"

#include <cmath>
#include <numbers>
#include <numeric>

namespace findgf::transport {
namespace {

/// The same sum for one mode, at a `depth` below its subband.
double tail_of_mode(double depth, SliceInChain chain) {
  const double root = std::sqrt(depth * (depth + 4 * chain.hopping));
  const double decay = std::pow(2 * chain.hopping / (depth + 2 * chain.hopping + root), 2);
  double slices = 1;
  for (const int count : chain.neighbours) slices += decay * (1 - std::pow(decay, count)) / (1 - decay);
  return slices / (root * root);
}

/// Chebyshev's, of the polynomial that meets a function at so many points in [−1, 1].
template <class Function>
std::vector<double> coefficients_of(Function function, int count) {
  std::vector<double> coefficients(count);
  for (int point = 0; point < count; ++point) {
    const double angle = std::numbers::pi * (point + 0.5) / count;
    const double value = function(std::cos(angle)) / count;
    for (int k = 0; k < count; ++k) coefficients[k] += (k == 0 ? 1 : 2) * value * std::cos(k * angle);
  }
  return coefficients;
}

double polynomial_at(std::span<const double> coefficients, double x) {
  double sum = 0;
  for (double before = x, own = 1; const double coefficient : coefficients) {
    sum += coefficient * own;
    before = std::exchange(own, 2 * x * own - before);
  }
  return sum;
}

/// Of that polynomial in (H − centre) / radius.
std::vector<double> diagonal_of_polynomial(const Slice& slice, std::span<const double> coefficients,
                                           double centre, double radius) {
  constexpr int at_once = 32;
  dense::Kernels kernels;
  dense::Buffer own(kernels.workspace(), at_once, slice.size(), true);
  dense::Buffer other(kernels.workspace(), at_once, slice.size(), true);
  std::vector<double> diagonal(slice.size());
  for (int first = 0; first < slice.size(); first += at_once) {
    const int count = std::min(at_once, slice.size() - first);
    kernels.fill_zero(own);
    for (int i = 0; i < count; ++i) own.set(i, first + i, 1);
    for (std::size_t k = 0; k < coefficients.size(); ++k) {
      for (int i = 0; i < count; ++i) diagonal[first + i] += coefficients[k] * own(i, first + i).real();
      slice.apply(other, own, (k == 0 ? 1 : 2) / radius, centre, k == 0 ? 0 : -1);
      std::swap(other, own);
    }
  }
  return diagonal;
}

}  // namespace

// A polynomial in H gives the tails of the high modes. What it gives for the others is taken off again.
std::vector<double> tails_of(const Slice& slice, const SliceSolver& solved, int count, SliceInChain chain) {
  constexpr double least_depth = 0.1;  // eV: nearer subbands have no mere tails
  constexpr double highest_degree = 300;
  const double low = solved.values()[count - 1];
  const double energy = std::min(solved.values()[0], low - least_depth);
  const double top = std::max(slice.top(), low + least_depth);
  const double centre = std::midpoint(low, top);
  const double radius = top - centre;
  const double degree = 3 + 4 * std::sqrt((top - low) / (low - energy));
  if (count == slice.size() || degree > highest_degree) return std::vector<double>(slice.size());
  const std::vector<double> coefficients = coefficients_of(
      [&](double x) { return tail_of_mode(centre + radius * x - energy, chain); }, static_cast<int>(degree));
  std::vector<double> tails = diagonal_of_polynomial(slice, coefficients, centre, radius);
  for (int k = 0; k < count; ++k) {
    const double own = polynomial_at(coefficients, (solved.values()[k] - centre) / radius);
    for (int i = 0; i < slice.size(); ++i) tails[i] -= own * std::norm(solved.vectors()(k, i));
  }
  for (double& tail : tails) tail = std::max(tail, 0.0);
  return tails;
}

}  // namespace findgf::transport
