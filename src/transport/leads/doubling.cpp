// Doubling the cell is López Sancho's step, and all matrix products. After a few, the waves that decay fast
// have left the coupling, which is then compressed to its rank. Only the small chain that remains needs an
// eigenvalue problem.

#include "transport/leads/doubling.hpp"

#include <cmath>

#include "dense/decompositions.hpp"
#include "transport/leads/bloch_waves.hpp"
#include "transport/leads/segment.hpp"
#include "transport/leads/spread_range.hpp"

namespace findgf::transport {
namespace {

using dense::Lu;

constexpr double pivot_threshold = 0.25;
constexpr double negligible_coupling = 1e-13;

/// What a way to solve a lead at a real energy tries, and takes.
struct Attempts {
  /// The doublings before each compression, in two tries. The first is for a cell with inner orbitals.
  std::vector<int> first{0, 6, 2};
  /// Doubling folds the bands, and among many channels two may then come too near each other.
  std::vector<int> second{0};
  double residual = 3e-11;
  double residual_for_two_channels = 0;  ///< more for each pair of them
};

/// From a segment that is small by now.
std::optional<Sides<ZMatrix>> sides_of_narrow(Products& products, const Segment<Products>& segment) {
  return sides_from_waves(products, segment.whole(), segment.width());
}

std::optional<Sides<SpreadMatrix>> sides_of_narrow(SpreadProducts& spread,
                                                   const Segment<SpreadProducts>& segment) {
  std::optional<Sides<ZMatrix>> found;
  try {
    const ZMatrix whole = segment.whole().on_first_rank();
    Products products(spread.kernels().table());
    if (spread.comm().is_root()) found = sides_from_waves(products, whole, segment.width());
  } catch (const dense::SingularPivot&) {  // NOLINT(bugprone-empty-catch)
  }
  if (!spread.comm().any(found.has_value())) return std::nullopt;
  Sides<SpreadMatrix> sides;
  for (int end = 0; const auto& [block, channels] : std::move(found).value_or(Sides<ZMatrix>()))
    sides[end++] = {spread.from_first_rank(block), spread.from_first_rank(channels)};
  return sides;
}

void make_diagonal_real(ZMatrix& matrix) {
  for (int i = 0; i < matrix.rows(); ++i) matrix(i, i).imag(0);
}
void make_diagonal_real(SpreadMatrix& matrix) {
  matrix.change(/*stays_real=*/true,
                [](int i, int j, Complex value) { return i == j ? value.real() : value; });
}

Surface surface_of(ZMatrix green, ZMatrix states) {
  return {std::move(green), std::move(states)};
}
Surface surface_of(const SpreadMatrix& green, const SpreadMatrix& states) {
  return {.green = green.own_part(), .states = states.on_all_ranks(), .is_spread = true};
}

/// A segment in a basis where only `rank` of a cell's orbitals reach back, so that the rest can be
/// eliminated.
template <class Algebra>
class Compression {
 public:
  using Matrix = MatrixOf<Algebra>;

  Compression(Algebra& products, const Segment<Algebra>& segment)
      : products_(products), d_(segment.interior()), w_(segment.width()), whole_(segment.whole()) {
    const Matrix reach = whole_.block(d_ + w_, 0, w_, d_ + w_);
    range_ = range_of(reach, negligible_coupling * std::max(1.0, reach.largest()));
    reach_ = products.inner(range_.basis.columns(0, rank()), reach);
  }

  [[nodiscard]] int rank() const { return range_.rank; }

  /// Its left cell takes over the right one's own block. Only the lower triangle is set.
  [[nodiscard]] Segment<Algebra> narrowed(const dense::PivotRule& rule) const {
    const int r = rank();
    const Matrix basis = side_by_side(range_.basis.columns(r, w_ - r), range_.basis.columns(0, r));
    Matrix whole = products_.zeros(d_ + w_ + r, d_ + w_ + r);
    whole.set_block(0, 0, whole_.block(0, 0, d_, d_));
    whole.set_block(d_, 0, products_.inner(basis, whole_.block(d_, 0, w_, d_)));
    whole.set_block(d_, d_,
                    products_.inner(basis, products_(whole_.block(d_, d_, w_, w_) + right_block(), basis)));
    make_diagonal_real(whole);
    whole.set_block(d_ + w_, 0,
                    side_by_side(reach_.columns(0, d_), products_(reach_.columns(d_, w_), basis)));
    return {products_, rule, whole, r};
  }

  /// From the narrowed chain's sides to this one's.
  [[nodiscard]] Sides<Matrix> widened(const Sides<Matrix>& narrow) const {
    const int r = rank();
    Matrix beyond = products_.zeros(d_ + r, d_ + r);
    beyond.set_block(0, 0, whole_.block(0, 0, d_, d_));
    beyond.set_block(d_, 0, reach_.columns(0, d_));
    beyond.set_block(0, d_, reach_.columns(0, d_).adjoint());
    beyond.set_block(d_, d_, narrow[ahead].block);
    const Matrix coupling = stacked(whole_.block(0, d_, d_, w_), reach_.columns(d_, w_));
    const Matrix response = products_.inner(coupling, products_.inverse(beyond));
    const Matrix kept = range_.basis.columns(0, r);
    return {Side<Matrix>{whole_.block(d_, d_, w_, w_) - products_(response, coupling),
                         products_(response.columns(d_, r), narrow[ahead].channels)},
            Side<Matrix>{right_block() + products_.outer(products_(kept, narrow[behind].block), kept),
                         products_(kept, narrow[behind].channels)}};
  }

 private:
  [[nodiscard]] Matrix right_block() const { return whole_.block(d_ + w_, d_ + w_, w_, w_); }

  Algebra& products_;
  int d_;
  int w_;
  Matrix whole_;
  decltype(range_of(Matrix(), 0)) range_;
  Matrix reach_;  // the kept orbitals' rows, towards the interior and the left cell
};

/// Doubles and compresses in stages. Each wave that decays has left the coupling once the segment is long
/// enough.
template <class Algebra, class Matrix = MatrixOf<Algebra>>
std::optional<Sides<Matrix>> sides_of(Algebra& products, const dense::PivotRule& rule,
                                      Segment<Algebra> segment, std::span<const int> doublings) {
  if (doublings.empty() || segment.width() == 0) return sides_of_narrow(products, segment);
  for (int k = 0; k < doublings.front(); ++k) {
    segment.double_length();
    if (segment.interior() > 24 + 2 * segment.width()) return std::nullopt;  // as at a flat band
  }
  const Compression<Algebra> compression(products, segment);
  if (compression.rank() == segment.width())
    return sides_of(products, rule, std::move(segment), doublings.subspan(1));
  segment = compression.narrowed(rule);
  const std::optional<Sides<Matrix>> narrow =
      sides_of(products, rule, std::move(segment), doublings.subspan(1));
  return narrow ? std::optional(compression.widened(*narrow)) : std::nullopt;
}

/// Whether many orbitals have no hopping to the next cell, or none from the one before. list(add) calls
/// add(row, col, value) for the hoppings.
template <class List>
bool has_inner_orbitals(int m, List list) {
  std::vector<int> rows(m);
  std::vector<int> cols(m);
  list([&](int row, int col, Complex value) {
    if (value != 0.0) rows[row] = cols[col] = 1;
  });
  return static_cast<double>(std::max(std::ranges::count(rows, 0), std::ranges::count(cols, 0))) > 0.2 * m;
}

/// A lead's blocks of A, in units of its hopping.
template <class Algebra>
struct Blocks {
  using Matrix = MatrixOf<Algebra>;

  Blocks(Matrix own, Matrix next, Matrix from_next, bool with_inner_orbitals)
      : onsite(std::move(own)),
        forth(std::move(next)),
        back(std::move(from_next)),
        unit(std::max(forth.largest(), 1e-3 * onsite.largest())),
        is_compressed_first(with_inner_orbitals) {
    for (Matrix* block : {&onsite, &forth, &back}) block->scale(1 / unit);
  }

  /// g from its inverse, and how far it is from satisfying g⁻¹ = onsite − forth · g · back.
  std::pair<Matrix, double> checked_green(Algebra& products, const Matrix& inverse, End end,
                                          dense::Form form) const {
    Matrix green = products.inverse(inverse, form);
    const Matrix rest =
        end == ahead ? products(products(forth, green), back) : products(products(back, green), forth);
    const double residual =
        (inverse + rest - onsite).largest() / std::max({1.0, onsite.largest(), rest.largest()});
    return {std::move(green), residual};
  }

  Matrix onsite;
  Matrix forth;
  Matrix back;
  double unit;
  bool is_compressed_first;
};

Blocks<Products> blocks_of(Products& /*products*/, const PrincipalLayer& layer, Complex energy) {
  const int m = layer.size();
  ZMatrix forth = energy * layer.s01 - layer.h01;
  const bool has_inner = has_inner_orbitals(m, [&](auto add) {
    for (int k = 0; k < m * m; ++k) add(k % m, k / m, forth.data()[k]);
  });
  return {energy * layer.s00 - layer.h00, std::move(forth),
          (std::conj(energy) * layer.s01 - layer.h01).adjoint(), has_inner};
}

Blocks<SpreadProducts> blocks_of(SpreadProducts& products, const SparseLayer& layer, Complex energy) {
  const int m = layer.size();
  const auto onsite = [&](auto add) {
    for (const auto& link : layer.links()) add(link.row, link.col, energy * link.s00 - link.h00);
  };
  const auto forth = [&](auto add) {
    for (const auto& link : layer.links()) add(link.row, link.col, energy * link.s01 - link.h01);
  };
  const auto back = [&](auto add) {
    for (const auto& link : layer.links())
      add(link.col, link.row, energy * std::conj(link.s01) - std::conj(link.h01));
  };
  return {products.of_entries(m, m, onsite), products.of_entries(m, m, forth),
          products.of_entries(m, m, back), has_inner_orbitals(m, forth)};
}

/// The two cells' blocks with all of the interior eliminated, by an LU if need be.
template <class Algebra, class Matrix = MatrixOf<Algebra>>
Matrix between_cells(Algebra& products, const Segment<Algebra>& segment) {
  const int d = segment.interior();
  const int n = 2 * segment.width();
  Matrix whole = segment.whole();
  if (d == 0) return whole;
  return whole.block(d, d, n, n) -
         products(whole.block(d, 0, n, d), products.solve(whole.block(0, 0, d, d), whole.block(0, d, d, n)));
}

/// Nothing unless the residual is good. Raises `largest` to the largest entry of g.
template <class Algebra, class Matrix = MatrixOf<Algebra>>
std::optional<Surfaces> surfaces_from(Algebra& products, const Blocks<Algebra>& a, dense::Form form,
                                      const Attempts& attempts, std::span<const int> stages,
                                      double& largest) try {
  const dense::PivotRule rule{form, pivot_threshold};
  std::optional<Sides<Matrix>> sides =
      sides_of(products, rule, Segment<Algebra>(products, rule, a.onsite, a.forth, a.back),
               stages.subspan(a.is_compressed_first ? 0 : 1));
  if (!sides) return std::nullopt;
  (*sides)[behind].block.add(1, a.onsite);
  Surfaces surfaces;
  for (const End end : {ahead, behind}) {
    // The channels alone give the part that is not Hermitian, so that flux is conserved to rounding.
    const auto& [block, channels] = (*sides)[end];
    const Matrix inverse =
        0.5 * (block + block.adjoint()) + Complex(0, 0.5) * products.outer(channels, channels);
    auto [green, residual] = a.checked_green(products, inverse, end, dense::Form::general);
    if (!(residual < attempts.residual + attempts.residual_for_two_channels * std::pow(channels.cols(), 2)))
      return std::nullopt;
    Matrix states = (1 / std::sqrt(a.unit)) * products(green, channels);
    largest = std::max(largest, green.scale(1 / a.unit).largest());
    surfaces[end] = surface_of(std::move(green), std::move(states));
    if (residual >= attempts.residual) surfaces[end].uncertainty = residual;
  }
  return surfaces;
} catch (const dense::SingularPivot&) {
  return std::nullopt;
}

template <class Algebra, class Layer>
std::optional<Surfaces> on_real_axis(Algebra& products, const Layer& layer, double energy, double hopping,
                                     const Attempts& attempts) {
  const Blocks<Algebra> a = blocks_of(products, layer, energy);
  if (!(a.unit > 0)) return std::nullopt;
  const dense::Form form = layer.is_real() ? dense::Form::symmetric : dense::Form::hermitian;
  double largest = 0;
  std::optional<Surfaces> surfaces = surfaces_from(products, a, form, attempts, attempts.first, largest);
  if (!surfaces) surfaces = surfaces_from(products, a, form, attempts, attempts.second, largest = 0);
  return largest * std::max(a.unit, hopping) < near_pole ? std::move(surfaces) : std::nullopt;
}

/// Of both ends' g, above the real axis.
template <class Matrix>
using Inverses = std::array<Matrix, 2>;

template <class Algebra, class Matrix = MatrixOf<Algebra>>
std::optional<Inverses<Matrix>> inverses_by_doubling(Algebra& products, const Blocks<Algebra>& a,
                                                     dense::Form form) {
  const int m = a.onsite.rows();
  // What is left of the coupling enters g twice.
  constexpr double gone = 1e-9;
  constexpr int most_doublings = 64;
  Segment<Algebra> segment(products, {form, pivot_threshold}, a.onsite, a.forth, a.back);
  for (int k = 0; k < most_doublings && segment.interior() <= 8 + 4 * m; ++k, segment.double_length()) {
    if (segment.interior() == 0 && segment.largest_coupling() > gone) continue;
    const Matrix cells = between_cells(products, segment);
    if (std::max(cells.block(m, 0, m, m).largest(), cells.block(0, m, m, m).largest()) <= gone)
      return Inverses<Matrix>{cells.block(0, 0, m, m), a.onsite + cells.block(m, m, m, m)};
  }
  return std::nullopt;
}

/// From the space of the waves that decay. It is several times dearer, but needs no pivots, which doubling
/// lacks where some orbitals' entries are far smaller than the others'.
std::optional<Inverses<ZMatrix>> inverses_by_waves(Products& products, const Blocks<Products>& a,
                                                   dense::Form /*form*/) {
  const int m = a.onsite.rows();
  const ZMatrix one = ZMatrix::identity(m);
  const ZMatrix none(m, m);
  Inverses<ZMatrix> inverses;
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

/// With their residuals as their uncertainties.
template <class Algebra, class Method>
std::optional<Surfaces> above_axis(Algebra& products, const Blocks<Algebra>& a, bool is_real,
                                   Method method) try {
  const dense::Form form = is_real ? dense::Form::symmetric : dense::Form::general;
  const auto inverses = method(products, a, form);
  if (!inverses) return std::nullopt;
  Surfaces surfaces;
  for (const End end : {ahead, behind}) {
    auto [green, residual] = a.checked_green(products, (*inverses)[end], end, form);
    surfaces[end] = surface_of((1 / a.unit) * std::move(green), products.zeros(a.onsite.rows(), 0));
    surfaces[end].uncertainty = residual;
  }
  return surfaces;
} catch (const dense::SingularPivot&) {
  return std::nullopt;
}

constexpr double good_above_axis = 1e-9;

double residual_of(const std::optional<Surfaces>& surfaces) {
  const double sum = surfaces ? (*surfaces)[ahead].uncertainty + (*surfaces)[behind].uncertainty : 1;
  return std::isnan(sum) ? 1 : sum;
}

}  // namespace

std::optional<Surfaces> surfaces_by_doubling(Products& products, const PrincipalLayer& layer, double energy,
                                             double hopping) {
  return on_real_axis(products, layer, energy, hopping, {});
}

Surfaces surfaces_above_axis(Products& products, const PrincipalLayer& layer, Complex energy) {
  const Blocks<Products> a = blocks_of(products, layer, energy);
  std::optional<Surfaces> best = above_axis(products, a, layer.is_real(), inverses_by_doubling<Products>);
  if (residual_of(best) >= good_above_axis) {
    std::optional<Surfaces> other = above_axis(products, a, layer.is_real(), inverses_by_waves);
    if (residual_of(other) < residual_of(best)) best = std::move(other);
  }
  if (best && residual_of(best) < 1e-3) return std::move(*best);
  // Within rounding of the axis, outgoing waves cannot be told from incoming ones. A contour at 0 K gets
  // there.
  if (const double clear = 1e-12 * a.unit; energy.imag() < clear)
    return surfaces_above_axis(products, layer, {energy.real(), 2 * clear});
  throw Error(Failure::numerical, "a lead is singular so near the real axis");
}

std::optional<Surfaces> spread_surfaces(SpreadProducts& products, const SparseLayer& layer, Complex energy,
                                        double hopping) {
  // With no doubling, the first rank would have the whole cell's eigenvalue problem. So the bands stay
  // folded, where the least gap between p channels, and with it the precision, falls as 1/p².
  const Attempts folded{.second = {0, 7}, .residual_for_two_channels = 1e-14};
  if (energy.imag() == 0) return on_real_axis(products, layer, energy.real(), hopping, folded);
  std::optional<Surfaces> found = above_axis(products, blocks_of(products, layer, energy), layer.is_real(),
                                             inverses_by_doubling<SpreadProducts>);
  return residual_of(found) < good_above_axis ? std::move(found) : std::nullopt;
}

}  // namespace findgf::transport
