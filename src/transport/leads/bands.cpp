#include "transport/leads/bands.hpp"

#include <cmath>
#include <numbers>

namespace findgf::transport {
namespace {

using std::numbers::pi;

struct BandPoint {
  double k;
  double energy;
  double velocity;
};

/// The levels of H and S, and their waves with a norm of 1. An empty `s` is the identity.
dense::HermitianEigen waves_of(Products& products, ZMatrix h, ZMatrix s) {
  if (s.empty()) return dense::hermitian_eigen(std::move(h));
  dense::HermitianEigen overlap = dense::hermitian_eigen(std::move(s));
  ZMatrix& orthonormal = overlap.vectors;
  for (int j = 0; j < h.rows(); ++j) orthonormal.scale_column(j, 1 / std::sqrt(overlap.values[j]));
  h = products(h, orthonormal);
  h = products.inner(orthonormal, h);
  dense::HermitianEigen eigen = dense::hermitian_eigen(std::move(h));
  eigen.vectors = products(orthonormal, eigen.vectors);
  return eigen;
}

/// In ascending order.
std::vector<BandPoint> levels_at(Products& products, const PrincipalLayer& layer, double k) {
  const int m = layer.size();
  const Complex phase = std::polar(1.0, k);
  const auto bloch = [&](const ZMatrix& own, const ZMatrix& next) {
    return own + phase * next + (phase * next).adjoint();
  };
  ZMatrix s = bloch(layer.s00, layer.s01);
  const bool has_overlap = (s - ZMatrix::identity(m)).largest() > 0;
  const auto [energies, waves] =
      waves_of(products, bloch(layer.h00, layer.h01), has_overlap ? std::move(s) : ZMatrix());
  const ZMatrix hopped = products(layer.h01, waves);
  const ZMatrix overlapped = has_overlap ? products(layer.s01, waves) : ZMatrix(m, m);
  std::vector<BandPoint> levels;
  for (int j = 0; j < m; ++j) {
    Complex sum = 0;
    for (int i = 0; i < m; ++i)
      sum += std::conj(waves(i, j)) * (hopped(i, j) - energies[j] * overlapped(i, j));
    levels.push_back({k, energies[j], -2 * (phase * sum).imag()});
  }
  return levels;
}

/// The same in as little memory as can be.
std::vector<BandPoint> levels_at(Products& products, const SparseLayer& layer, double k) {
  using Link = SparseLayer::Link;
  const Complex phase = std::polar(1.0, k);
  const auto bloch = [&](Complex Link::*own, Complex Link::*next) {
    return Products::of_entries(layer.size(), layer.size(), [&](auto add) {
      for (const Link& link : layer.links()) {
        add(link.row, link.col, link.*own + phase * link.*next);
        add(link.col, link.row, std::conj(phase * link.*next));
      }
    });
  };
  Products passing(products.kernels().table());
  const auto [energies, waves] = waves_of(passing, bloch(&Link::h00, &Link::h01),
                                          layer.is_orthogonal() ? ZMatrix() : bloch(&Link::s00, &Link::s01));
  std::vector<Link> onward(layer.links().begin(), layer.links().end());
  std::erase_if(onward, [](const Link& link) { return link.h01 == 0.0 && link.s01 == 0.0; });
  std::vector<BandPoint> levels;
  for (int j = 0; j < layer.size(); ++j) {
    Complex sum = 0;
    for (const Link& link : onward) {
      sum += dense::times(dense::times(std::conj(waves(link.row, j)), waves(link.col, j)),
                          link.h01 - energies[j] * link.s01);
    }
    levels.push_back({k, energies[j], -2 * (phase * sum).imag()});
  }
  return levels;
}

/// The turning point of a band between two levels of opposite velocity. Its velocity is 0 at a band edge, and
/// not where two bands cross. The secant finds the one, and the tangents' meeting point the other.
template <class Layer>
BandPoint turning_point(Products& products, const Layer& layer, int band, BandPoint left, BandPoint right,
                        double rounding) {
  constexpr int most_steps = 30;
  for (int step = 0; step < most_steps; ++step) {
    const double width = right.k - left.k;
    if (std::min(std::abs(left.velocity), std::abs(right.velocity)) * width < rounding) break;
    const double along =
        step % 2 == 0 ? left.velocity * width : right.energy - left.energy - right.velocity * width;
    const double k =
        left.k + std::clamp(along / (left.velocity - right.velocity), 1e-9 * width, (1 - 1e-9) * width);
    const BandPoint next = levels_at(products, layer, k)[band];
    (next.velocity * left.velocity > 0 ? left : right) = next;
  }
  return std::abs(left.velocity) < std::abs(right.velocity) ? left : right;
}

/// `scale` is that of the hopping between `low` and `high`.
template <class Layer>
void add_bands_of(const Communicator& comm, Products& products, const Layer& layer, double low, double high,
                  double scale, Bands& bands) {
  // A real layer's bands are even in k.
  constexpr int steps_in_pi = 12;
  const int steps = layer.is_real() ? steps_in_pi : 2 * steps_in_pi;
  const int m = layer.size();
  std::vector<BandPoint> mesh;
  const Stretch own = Stretch::of(steps + 1, comm);
  for (std::int64_t step = own.first; step < own.end; ++step) {
    // A little aside, since bands often cross right at 0 and π, where their velocities would mix.
    const double aside = step == steps && layer.is_real() ? -3e-8 : 3e-8;
    for (const BandPoint& level :
         levels_at(products, layer, pi * static_cast<double>(step) / steps_in_pi + aside))
      mesh.push_back(level);
  }
  mesh = comm.all_gather_lists<BandPoint>(mesh);

  const double standing = 1e-6 * scale;
  struct Turn {
    int band;
    BandPoint level;
  };
  std::vector<Turn> turns;
  const std::size_t first = bands.ranges.size();
  for (int band = 0, task = 0; band < m; ++band) {
    auto& [least, most] = bands.ranges.emplace_back(std::array{mesh[band].energy, mesh[band].energy});
    for (int step = 0; step <= steps; ++step) {
      const BandPoint& here = mesh[step * m + band];
      least = std::min(least, here.energy);
      most = std::max(most, here.energy);
      if (std::abs(here.velocity) <= standing && low <= here.energy && here.energy <= high)
        bands.edges.push_back(here.energy);
      if (step == steps) continue;
      const BandPoint& next = mesh[(step + 1) * m + band];
      const double reach = (next.k - here.k) * std::max(std::abs(here.velocity), std::abs(next.velocity));
      const bool has_just_turned = !layer.is_real() && std::abs(next.velocity) <= standing;
      if (here.velocity * next.velocity >= 0 || has_just_turned || reach < 1e-12 * scale ||
          here.energy + reach < low || here.energy - reach > high || task++ % comm.size() != comm.rank()) {
        continue;
      }
      turns.push_back({band, turning_point(products, layer, band, here, next, 1e-14 * scale)});
    }
  }
  for (const auto& [band, level] : comm.all_gather_lists<Turn>(turns)) {
    auto& [least, most] = bands.ranges[first + band];
    least = std::min(least, level.energy);
    most = std::max(most, level.energy);
    if (std::abs(level.velocity) < 1e-4 * scale && low <= level.energy && level.energy <= high)
      bands.edges.push_back(level.energy);
  }
}

}  // namespace

void add_bands(const Communicator& comm, Products& products, const PrincipalLayer& layer, double low,
               double high, Bands& bands) {
  const double scale =
      std::max(layer.h01.largest(), layer.s01.largest() * std::max(std::abs(low), std::abs(high)));
  add_bands_of(comm, products, layer, low, high, scale, bands);
}

void add_bands(const Communicator& comm, Products& products, const SparseLayer& layer, double low,
               double high, Bands& bands) {
  using Link = SparseLayer::Link;
  const double scale = std::max(layer.largest(&Link::h01),
                                layer.largest(&Link::s01) * std::max(std::abs(low), std::abs(high)));
  add_bands_of(comm, products, layer, low, high, scale, bands);
}

}  // namespace findgf::transport
