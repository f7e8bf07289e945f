// Doubling the cell is López Sancho's step, and all matrix products. After a few, the waves that decay fast
// have left the coupling, which is then compressed to its rank. Only the small chain that remains needs an
// eigenvalue problem.

#include "transport/leads/doubling.hpp"

#include <cmath>

#include "dense/decompositions.hpp"
#include "transport/leads/segment.hpp"

namespace findgf::transport {
namespace {

using dense::Lu;

constexpr double pivot_threshold = 0.25;
constexpr double negligible_coupling = 1e-13;
constexpr double good_residual = 3e-11;

/// What all the segments on one side of a cell add to its block of A. On the real axis,
/// (block − block†) / i = channels · channels†.
struct Side {
  ZMatrix block;
  ZMatrix channels;
};
using Sides = std::array<Side, 2>;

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
dense::Eigen bloch_waves(const Segment& segment) {
  const int d = segment.interior();
  const int w = segment.width();
  const ZMatrix whole = segment.whole();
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

std::optional<Sides> sides_from_waves(Products& products, const Segment& segment) {
  const int w = segment.width();
  if (w == 0) return Sides{};
  const auto [factors, waves] = bloch_waves(segment);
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
  Sides sides;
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

/// A segment in a basis where only `rank` of a cell's orbitals reach back, so that the rest can be
/// eliminated.
class Compression {
 public:
  Compression(Products& products, const Segment& segment)
      : products_(products), d_(segment.interior()), w_(segment.width()), whole_(segment.whole()) {
    const ZMatrix reach = whole_.block(d_ + w_, 0, w_, d_ + w_);
    range_ = dense::range_of(reach, negligible_coupling * std::max(1.0, reach.largest()));
    reach_ = products.inner(range_.basis.columns(0, rank()), reach);
  }

  [[nodiscard]] int rank() const { return range_.rank; }

  /// Its left cell takes over the right one's own block. Only the lower triangle is set.
  [[nodiscard]] Segment narrowed(const dense::PivotRule& rule) const {
    const int r = rank();
    const ZMatrix basis = side_by_side(range_.basis.columns(r, w_ - r), range_.basis.columns(0, r));
    ZMatrix whole(d_ + w_ + r, d_ + w_ + r);
    whole.set_block(0, 0, whole_.block(0, 0, d_, d_));
    whole.set_block(d_, 0, products_.inner(basis, whole_.block(d_, 0, w_, d_)));
    whole.set_block(d_, d_,
                    products_.inner(basis, products_(whole_.block(d_, d_, w_, w_) + right_block(), basis)));
    for (int i = 0; i < d_ + w_; ++i) whole(i, i).imag(0);
    whole.set_block(d_ + w_, 0,
                    side_by_side(reach_.columns(0, d_), products_(reach_.columns(d_, w_), basis)));
    return {products_, rule, whole, r};
  }

  /// From the narrowed chain's sides to this one's.
  [[nodiscard]] Sides widened(const Sides& narrow) const {
    const int r = rank();
    ZMatrix beyond(d_ + r, d_ + r);
    beyond.set_block(0, 0, whole_.block(0, 0, d_, d_));
    beyond.set_block(d_, 0, reach_.columns(0, d_));
    beyond.set_block(0, d_, reach_.columns(0, d_).adjoint());
    beyond.set_block(d_, d_, narrow[ahead].block);
    const ZMatrix coupling = stacked(whole_.block(0, d_, d_, w_), reach_.columns(d_, w_));
    const ZMatrix response = products_.inner(coupling, products_.inverse(beyond));
    const ZMatrix kept = range_.basis.columns(0, r);
    return {Side{whole_.block(d_, d_, w_, w_) - products_(response, coupling),
                 products_(response.columns(d_, r), narrow[ahead].channels)},
            Side{right_block() + products_.outer(products_(kept, narrow[behind].block), kept),
                 products_(kept, narrow[behind].channels)}};
  }

 private:
  [[nodiscard]] ZMatrix right_block() const { return whole_.block(d_ + w_, d_ + w_, w_, w_); }

  Products& products_;
  int d_;
  int w_;
  ZMatrix whole_;
  dense::Range range_;
  ZMatrix reach_;  // the kept orbitals' rows, towards the interior and the left cell
};

/// Doubles and compresses in stages. Each wave that decays has left the coupling once the segment is long
/// enough.
std::optional<Sides> sides_of(Products& products, const dense::PivotRule& rule, Segment segment,
                              std::span<const int> doublings) {
  if (doublings.empty() || segment.width() == 0) return sides_from_waves(products, segment);
  for (int k = 0; k < doublings.front(); ++k) {
    segment.double_length();
    if (segment.interior() > 24 + 2 * segment.width()) return std::nullopt;  // as at a flat band
  }
  const Compression compression(products, segment);
  if (compression.rank() == segment.width())
    return sides_of(products, rule, std::move(segment), doublings.subspan(1));
  segment = compression.narrowed(rule);
  const std::optional<Sides> narrow = sides_of(products, rule, std::move(segment), doublings.subspan(1));
  return narrow ? std::optional(compression.widened(*narrow)) : std::nullopt;
}

/// Whether many orbitals have no hopping to the next cell, or none from the one before.
bool has_inner_orbitals(const ZMatrix& hopping) {
  const int m = hopping.rows();
  std::vector<int> rows(m);
  std::vector<int> cols(m);
  for (int k = 0; k < m * m; ++k) {
    if (hopping.data()[k] != 0.0) rows[k % m] = cols[k / m] = 1;
  }
  return static_cast<double>(std::max(std::ranges::count(rows, 0), std::ranges::count(cols, 0))) > 0.2 * m;
}

/// A lead's blocks of A, in units of its hopping.
struct Blocks {
  Blocks(const PrincipalLayer& layer, Complex energy)
      : onsite(energy * layer.s00 - layer.h00),
        forth(energy * layer.s01 - layer.h01),
        back((std::conj(energy) * layer.s01 - layer.h01).adjoint()),
        unit(std::max(forth.largest(), 1e-3 * onsite.largest())) {
    for (ZMatrix* block : {&onsite, &forth, &back}) block->scale(1 / unit);
  }

  /// g from its inverse, and how far it is from satisfying g⁻¹ = onsite − forth · g · back.
  std::pair<ZMatrix, double> checked_green(Products& products, const ZMatrix& inverse, End end,
                                           dense::Form form) const {
    ZMatrix green = products.inverse(inverse, form);
    const ZMatrix rest =
        end == ahead ? products(products(forth, green), back) : products(products(back, green), forth);
    const double residual =
        (inverse + rest - onsite).largest() / std::max({1.0, onsite.largest(), rest.largest()});
    return {std::move(green), residual};
  }

  ZMatrix onsite;
  ZMatrix forth;
  ZMatrix back;
  double unit;
};

/// The two cells' blocks with all of the interior eliminated, by an LU if need be.
ZMatrix between_cells(Products& products, const Segment& segment) {
  const int d = segment.interior();
  const int n = 2 * segment.width();
  ZMatrix whole = segment.whole();
  if (d == 0) return whole;
  return whole.block(d, d, n, n) -
         products(whole.block(d, 0, n, d), Lu(whole.block(0, 0, d, d)).solve(whole.block(0, d, d, n)));
}

/// Nothing unless the residual is good.
std::optional<Surfaces> surfaces_from(Products& products, const Blocks& a, dense::Form form,
                                      std::span<const int> stages) try {
  const dense::PivotRule rule{form, pivot_threshold};
  std::optional<Sides> sides = sides_of(products, rule, Segment(products, rule, a.onsite, a.forth, a.back),
                                        stages.subspan(has_inner_orbitals(a.forth) ? 0 : 1));
  if (!sides) return std::nullopt;
  (*sides)[behind].block.add(1, a.onsite);
  Surfaces surfaces;
  for (const End end : {ahead, behind}) {
    // The channels alone give the part that is not Hermitian, so that flux is conserved to rounding.
    const auto& [block, channels] = (*sides)[end];
    const ZMatrix inverse =
        0.5 * (block + block.adjoint()) + Complex(0, 0.5) * products.outer(channels, channels);
    auto [green, residual] = a.checked_green(products, inverse, end, dense::Form::general);
    if (!(residual < good_residual)) return std::nullopt;
    surfaces[end].states = (1 / std::sqrt(a.unit)) * products(green, channels);
    surfaces[end].green = (1 / a.unit) * std::move(green);
  }
  return surfaces;
} catch (const dense::SingularPivot&) {
  return std::nullopt;
}

/// Of both ends' g, above the real axis.
using Inverses = std::array<ZMatrix, 2>;

std::optional<Inverses> inverses_by_doubling(Products& products, const Blocks& a, dense::Form form) {
  const int m = a.onsite.rows();
  // What is left of the coupling enters g twice.
  constexpr double gone = 1e-9;
  constexpr int most_doublings = 64;
  Segment segment(products, {form, pivot_threshold}, a.onsite, a.forth, a.back);
  for (int k = 0; k < most_doublings && segment.interior() <= 8 + 4 * m; ++k, segment.double_length()) {
    if (segment.interior() == 0 && segment.largest_coupling() > gone) continue;
    const ZMatrix cells = between_cells(products, segment);
    if (std::max(cells.block(m, 0, m, m).largest(), cells.block(0, m, m, m).largest()) <= gone)
      return Inverses{cells.block(0, 0, m, m), a.onsite + cells.block(m, m, m, m)};
  }
  return std::nullopt;
}

/// From the space of the waves that decay. It is several times dearer, but needs no pivots, which doubling
/// lacks where some orbitals' entries are far smaller than the others'.
std::optional<Inverses> inverses_by_waves(Products& products, const Blocks& a, dense::Form /*form*/) {
  const int m = a.onsite.rows();
  const ZMatrix one = ZMatrix::identity(m);
  const ZMatrix none(m, m);
  Inverses inverses;
  for (const End end : {ahead, behind}) {
    const ZMatrix& forth = end == ahead ? a.forth : a.back;
    const ZMatrix& back = end == ahead ? a.back : a.forth;
    // A wave on two cells in a row.
    dense::SchurForm schur(stacked(side_by_side(none, one), -1.0 * side_by_side(back, a.onsite)),
                           stacked(side_by_side(one, none), side_by_side(none, forth)));
    std::vector<int> grows;
    for (int k = 0; k < 2 * m; ++k)
      grows.push_back(std::abs(schur.numerator(k)) < std::abs(schur.denominator(k)) ? 0 : 1);
    if (std::ranges::count(grows, 0) != m || !schur.sort(grows)) return std::nullopt;
    const ZMatrix step = Lu(schur.vectors().block(0, 0, m, m)).solve_right(schur.vectors().block(m, 0, m, m));
    inverses[end] = a.onsite + products(forth, step);
  }
  return inverses;
}

}  // namespace

std::optional<Surfaces> surfaces_by_doubling(Products& products, const PrincipalLayer& layer, double energy,
                                             double hopping) {
  const Blocks a(layer, energy);
  if (!(a.unit > 0)) return std::nullopt;
  const dense::Form form = layer.is_real() ? dense::Form::symmetric : dense::Form::hermitian;
  // The doublings before each compression. The first is for a cell with inner orbitals.
  std::optional<Surfaces> surfaces = surfaces_from(products, a, form, std::array{0, 6, 2});
  // Doubling folds the bands, and among many channels two may then come too near each other.
  if (!surfaces) surfaces = surfaces_from(products, a, form, std::array{0});
  const auto is_near_pole = [&](const Surface& surface) {
    return !(surface.green.largest() * std::max(a.unit, hopping) < near_pole);
  };
  return surfaces && std::ranges::none_of(*surfaces, is_near_pole) ? std::move(surfaces) : std::nullopt;
}

Surfaces surfaces_above_axis(Products& products, const PrincipalLayer& layer, Complex energy) {
  const Blocks a(layer, energy);
  const dense::Form form = layer.is_real() ? dense::Form::symmetric : dense::Form::general;
  Surfaces best;
  double least = std::numeric_limits<double>::infinity();
  for (const auto inverses_of : {inverses_by_doubling, inverses_by_waves}) {
    try {
      const std::optional<Inverses> inverses = inverses_of(products, a, form);
      if (!inverses) continue;
      Surfaces surfaces;
      for (const End end : {ahead, behind}) {
        auto [green, residual] = a.checked_green(products, (*inverses)[end], end, form);
        surfaces[end] = {(1 / a.unit) * std::move(green), ZMatrix(layer.size(), 0), false, {}, residual};
      }
      const double residual = surfaces[ahead].uncertainty + surfaces[behind].uncertainty;
      if (residual < least) std::tie(best, least) = std::pair(std::move(surfaces), residual);
    } catch (const dense::SingularPivot&) {  // NOLINT(bugprone-empty-catch)
    }
    if (least < 1e-9) break;
  }
  if (least < 1e-3) return best;
  throw Error(Failure::numerical, "a lead is singular so near the real axis");
}

}  // namespace findgf::transport
