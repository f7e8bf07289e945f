// With T = P Q† of rank r, cells meet only through α = P†ψ of the one and β = Q†ψ of the next. A cell's
// equation K ψ = Q α + P β has 2r solutions, and needs no inverse of K or T. How they carry (α, β) from one
// interface to the next is a pencil whose eigenvalues are the Bloch factors λ.

#include "transport/leads/modes.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dense/decompositions.hpp"

namespace findgf::transport {
namespace {

using dense::adjoint;
using dense::plain;
using dense::product;

constexpr double negligible = 1e-14;
// Bloch factors this close are one. Rounding splits the pair at a band edge by its square root.
constexpr std::array closeness_tried{2e-7, 1e-5, 1e-3};

/// Columns that turn a definite Hermitian form into ± the identity; nothing if it is not definite.
std::optional<ZMatrix> normaliser(const ZMatrix& form, double sign) {
  dense::HermitianEigen eigen = dense::hermitian_eigen(form);
  for (int k = 0; k < form.rows(); ++k) {
    if (!(sign * eigen.values[k] > 0)) return std::nullopt;
    eigen.vectors.scale_column(k, 1 / std::sqrt(sign * eigen.values[k]));
  }
  return std::move(eigen.vectors);
}

class ModeFinder {
 public:
  ModeFinder(const PrincipalLayer& layer, double energy) : layer_(layer), m_(layer.size()) {
    dense::Svd hopping = dense::svd(layer.h01 - energy * layer.s01);
    unit_ = hopping.values.front() > 0 ? hopping.values.front() : 1;
    while (r_ < m_ && hopping.values[r_] > negligible * unit_) ++r_;
    for (int k = 0; k < r_; ++k) {
      hopping.left.scale_column(k, std::sqrt(hopping.values[k] / unit_));
      hopping.right.scale_column(k, std::sqrt(hopping.values[k] / unit_));
    }
    p_ = hopping.left.columns(0, r_);
    q_ = hopping.right.columns(0, r_);
    k_ = (1 / unit_) * (energy * layer.s00 - layer.h00);
  }

  Modes find() {
    if (r_ == 0) return {ZMatrix::identity(m_), unit_ * k_, ZMatrix(0, m_), ZMatrix(m_, 0), ZMatrix(m_, 0)};
    const dense::NullSpace solutions = dense::null_space(side_by_side(k_, -1.0 * side_by_side(q_, p_)));
    if (solutions.independence < negligible) throw flat_band();
    psi_ = solutions.basis.block(0, 0, m_, 2 * r_);
    before_ = stacked(solutions.basis.block(m_, 0, r_, 2 * r_), product(q_, adjoint, psi_, plain));
    dense::SchurForm schur(
        stacked(product(p_, adjoint, psi_, plain), solutions.basis.block(m_ + r_, 0, r_, 2 * r_)), before_);
    for (const double closeness : closeness_tried) {
      if (!classify(schur, keys_of(schur, closeness), closeness)) continue;
      // Inside a tiny gap the two waves are as near each other as at a crossing, but they do not travel.
      std::vector<int> keys = keys_of(schur, closeness);
      if (has_crossing_ && close_mirror_pairs(schur, keys) && !classify(schur, keys, closeness)) continue;
      return on_first_cell();
    }
    throw flat_band();
  }

 private:
  static Error flat_band() {
    return {Failure::numerical, "a lead is singular: its modes do not split in two, as on a flat band"};
  }

  /// The current away from the device, as a Hermitian form on solutions.
  [[nodiscard]] ZMatrix flux(const ZMatrix& solutions) const {
    const ZMatrix x = before_ * solutions;
    const ZMatrix half = Complex(0, -unit_) *
                         product(x.block(r_, 0, r_, x.cols()), adjoint, x.block(0, 0, r_, x.cols()), plain);
    return half + half.adjoint();
  }

  /// 0 for a decaying mode, one number for each cluster on the unit circle, and the most for a growing one.
  static std::vector<int> keys_of(const dense::SchurForm& schur, double closeness) {
    const int n = schur.size();
    std::vector<int> keys(n);
    std::vector<Complex> factors(n);
    for (int k = 0; k < n; ++k) {
      const double above = std::abs(schur.numerator(k));
      const double below = std::abs(schur.denominator(k));
      if (std::max(above, below) < negligible) throw flat_band();
      keys[k] = above < (1 - closeness) * below ? 0 : (below < (1 - closeness) * above ? n + 1 : k + 1);
      if (keys[k] != k + 1) continue;
      factors[k] = schur.numerator(k) / schur.denominator(k);
      for (int j = 0; j < k; ++j) {
        if (factors[j] == 0.0 || std::abs(factors[j] - factors[k]) > 2 * closeness) continue;
        std::replace(keys.begin(), keys.begin() + k + 1, int{keys[k]}, int{keys[j]});
      }
    }
    return keys;
  }

  /// Takes the modes with factors λ and 1/λ* out of their clusters. Rounding moves factors off the unit
  /// circle too, but not in such pairs. Returns whether there were any.
  static bool close_mirror_pairs(const dense::SchurForm& schur, std::vector<int>& keys) {
    const int n = schur.size();
    const auto factor = [&](int k) { return schur.numerator(k) / schur.denominator(k); };
    bool has_any = false;
    for (int k = 0; k < n; ++k) {
      for (int j = 0; j < n && keys[k] > 0 && keys[k] <= n; ++j) {
        const double decay = 1 - std::abs(factor(k));
        if (keys[j] != keys[k] || decay < 1e-12 ||
            std::abs(factor(k) * std::conj(factor(j)) - 1.0) > decay / 10)
          continue;
        std::tie(keys[k], keys[j], has_any) = std::tuple(0, n + 1, true);
      }
    }
    return has_any;
  }

  bool classify(dense::SchurForm& schur, std::vector<int> keys, double closeness) {
    has_crossing_ = false;
    if (!schur.sort(keys)) return false;
    const auto count_of = [&](int key) {
      return static_cast<int>(std::count(keys.begin(), keys.end(), key));
    };
    closed_ = schur.vectors().columns(0, count_of(0));
    leaving_ = arriving_ = ZMatrix(2 * r_, 0);
    for (int first = count_of(0); first < 2 * r_ && keys[first] <= 2 * r_; first += count_of(keys[first])) {
      if (!split_cluster(schur.subspace(first, count_of(keys[first])), closeness)) return false;
    }
    const std::optional<ZMatrix> out = normaliser(flux(leaving_), 1);
    const std::optional<ZMatrix> in = normaliser(flux(arriving_), -1);
    if (!out || !in || closed_.cols() + leaving_.cols() != r_ || arriving_.cols() != leaving_.cols())
      return false;
    leaving_ = leaving_ * *out;
    arriving_ = arriving_ * *in;
    return true;
  }

  /// Among modes with one λ, those of definite velocity are the ones that a causal source excites. At a band
  /// edge two modes have merged into one that stands still, which counts as closed.
  bool split_cluster(const dense::SchurForm::Subspace& cluster, double closeness) {
    const int size = cluster.action.rows();
    Complex lambda = 0;
    for (int k = 0; k < size; ++k) lambda += cluster.action(k, k) / static_cast<double>(size);
    const dense::Svd defect = dense::svd(cluster.action - lambda * ZMatrix::identity(size));
    const auto edges =
        static_cast<int>(std::count_if(defect.values.begin(), defect.values.end(),
                                       [&](double value) { return value > std::sqrt(closeness); }));
    has_crossing_ = has_crossing_ || size - 2 * edges > 1;
    ZMatrix waves = cluster.basis * defect.right.columns(edges, size - edges);
    const ZMatrix psi = psi_ * waves;
    const ZMatrix across = lambda * product(psi, adjoint, layer_.s01 * psi, plain);
    const std::optional<ZMatrix> norm =
        normaliser(product(psi, adjoint, layer_.s00 * psi, plain) + across + across.adjoint(), 1);
    if (!norm || 2 * edges > size) return false;
    waves = waves * *norm;
    const dense::HermitianEigen velocity = dense::hermitian_eigen(flux(waves));
    std::vector<int> by_speed(waves.cols());
    std::iota(by_speed.begin(), by_speed.end(), 0);
    std::sort(by_speed.begin(), by_speed.end(),
              [&](int a, int b) { return std::abs(velocity.values[a]) < std::abs(velocity.values[b]); });
    for (int place = 0; place < waves.cols(); ++place) {
      const double v = velocity.values[by_speed[place]];
      const ZMatrix wave = waves * velocity.vectors.columns(by_speed[place], 1);
      ZMatrix& group = place < edges ? closed_ : (v > 0 ? leaving_ : arriving_);
      if (place >= edges && v == 0) return false;
      group = side_by_side(group, (place < edges ? 1 : 1 / std::sqrt(std::abs(v))) * wave);
    }
    return true;
  }

  [[nodiscard]] Modes on_first_cell() const {
    // The first cell is free, but for handing its α on to outgoing solutions of the rest.
    ZMatrix x = before_ * side_by_side(leaving_, closed_);
    std::vector<double> sizes(r_);
    for (int k = 0; k < r_; ++k) x.scale_column(k, 1 / (sizes[k] = x.columns(k, 1).largest()));
    const ZMatrix basis = dense::null_space(side_by_side(p_.adjoint(), -1.0 * x.block(0, 0, r_, r_))).basis;
    const ZMatrix u = basis.block(0, 0, m_, m_);
    const ZMatrix shares = basis.block(m_, 0, r_, m_);
    ZMatrix amplitudes = shares.block(0, 0, leaving_.cols(), m_).adjoint();
    for (int k = 0; k < leaving_.cols(); ++k) amplitudes.scale_column(k, 1 / sizes[k]);
    return {u, unit_ * (k_ * u - p_ * (x.block(r_, 0, r_, r_) * shares)), amplitudes.adjoint(),
            psi_ * arriving_, unit_ * (q_ * (before_.block(0, 0, r_, 2 * r_) * arriving_))};
  }

  const PrincipalLayer& layer_;
  int m_;
  int r_ = 0;
  double unit_ = 1;  // of K and T below
  ZMatrix p_;
  ZMatrix q_;
  ZMatrix k_;
  // A cell's 2r solutions: on the cell, and (α, β) at the interface before it.
  ZMatrix psi_;
  ZMatrix before_;
  // In terms of those.
  ZMatrix closed_;
  ZMatrix leaving_;
  ZMatrix arriving_;
  bool has_crossing_ = false;  // several of them have one λ
};

}  // namespace

Modes find_modes(const PrincipalLayer& layer, double energy) {
  return ModeFinder(layer, energy).find();
}

}  // namespace findgf::transport
