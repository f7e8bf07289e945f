#include "transport/leads/bloch_waves.hpp"

#include <cmath>

#include "dense/decompositions.hpp"

namespace findgf::transport {
namespace {

using dense::Lu;

/// The columns L with L L† = a Hermitian matrix; nothing unless it is clearly positive definite.
std::optional<ZMatrix> cholesky(ZMatrix a, double least) {
  const int n = a.rows();
  for (int j = 0; j < n; ++j) {
    if (!(a(j, j).real() > least)) return std::nullopt;
    a.scale_column(j, 1 / std::sqrt(a(j, j).real()));
    std::fill_n(&a(0, j), j, 0);
    for (int k = j + 1; k < n; ++k) {
      const Complex factor = std::conj(a(k, j));
      for (int i = k; i < n; ++i) a(i, k) -= a(i, j) * factor;
    }
  }
  return a;
}

/// A chain's Bloch waves, as columns (x, y): x is the wave on a cell, and y what the segment ahead adds to
/// that cell's equation. The next cell has λ times both.
dense::Eigen bloch_waves(const ZMatrix& whole, int w) {
  const int d = whole.rows() - 2 * w;
  // The unknowns are the interior, x and y, with a z = λ b z. Only b's last 2w columns are not zero.
  ZMatrix a(d + 2 * w, d + 2 * w);
  ZMatrix b(d + 2 * w, 2 * w);
  a.set_block(0, 0, whole.columns(0, d + w));
  b.set_block(0, 0, -1.0 * whole.columns(d + w, w));
  for (int i = 0; i < w; ++i) a(d + i, d + w + i) = b(d + w + i, w + i) = -1;
  // Real, so that a real chain stays real, and away from the unit circle, zero and infinity.
  constexpr double shift = -0.47;
  a.set_block(0, d, a.columns(d, 2 * w) - shift * b);
  const ZMatrix inverted = Lu(std::move(a)).solve(std::move(b)).block(d, 0, 2 * w, 2 * w);
  if (!std::isfinite(inverted.largest())) throw dense::SingularPivot{};
  dense::Eigen waves = dense::eigen(inverted);
  for (Complex& value : waves.values) value = value == 0.0 ? 1e300 : shift + 1.0 / value;
  return waves;
}

}  // namespace

std::optional<Sides<ZMatrix>> sides_from_waves(Products& products, const ZMatrix& whole, int width) {
  const int w = width;
  if (w == 0) return Sides<ZMatrix>{};
  const auto [factors, waves] = bloch_waves(whole, w);
  constexpr double slow = 1e-5;  // as flux, or as decay in a segment
  std::array<std::vector<int>, 2> open;
  std::array<std::vector<int>, 2> closed;
  for (int k = 0; k < 2 * w; ++k) {
    double flux = 0;
    for (int i = 0; i < w; ++i) flux += 2 * (std::conj(waves(i, k)) * waves(w + i, k)).imag();
    const double growth = std::abs(factors[k]) - 1;
    if (std::abs(growth) > slow) {
      closed[growth < 0 ? ahead : behind].push_back(k);
    } else if (std::abs(flux) > slow) {
      open[flux > 0 ? ahead : behind].push_back(k);
    } else {
      return std::nullopt;
    }
  }
  // Where waves of both directions have one λ, only their velocities tell which mixtures leave.
  for (const int i : open[ahead]) {
    if (std::ranges::any_of(open[behind],
                            [&, &at = factors](int j) { return std::norm(at[i] - at[j]) < 1e-12; }))
      return std::nullopt;
  }
  Sides<ZMatrix> sides;
  for (const End end : {ahead, behind}) {
    const auto p = static_cast<int>(open[end].size());
    if (p + std::ssize(closed[end]) != w) return std::nullopt;
    const ZMatrix outgoing = side_by_side(waves.chosen_columns(open[end]), waves.chosen_columns(closed[end]));
    const ZMatrix x = outgoing.block(0, 0, w, w);
    const ZMatrix y = (end == ahead ? 1.0 : -1.0) * outgoing.block(w, 0, w, w);
    const ZMatrix half = Complex(0, -1) * products.inner(x.columns(0, p), y.columns(0, p));
    const std::optional<ZMatrix> root = cholesky(half + half.adjoint(), slow * slow);
    const Lu lu(x);
    if (!root || !(lu.smallest_pivot() > 1e-8)) return std::nullopt;
    const ZMatrix inverse = lu.inverse();
    sides[end] = {products(y, inverse), products.inner(inverse.block(0, 0, p, w), *root)};
  }
  return sides;
}

}  // namespace findgf::transport
