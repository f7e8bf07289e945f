#include "transport/leads/symmetries.hpp"

#include <bit>
#include <map>
#include <numeric>

namespace findgf::transport {
namespace {

using Colour = std::uint64_t;

Colour mixed(Colour colour, Colour more) {
  colour = (colour ^ more) * 0x9e3779b97f4a7c15U;
  colour = (colour ^ (colour >> 29U)) * 0xbf58476d1ce4e5b9U;
  return colour ^ (colour >> 32U);
}

/// Tells orbitals apart by their entries, and then by their neighbours' colours, in a way that no numbering
/// changes.
class Colouring {
 public:
  explicit Colouring(const SparseLayer& layer) : colours(layer.size()) {
    for (const SparseLayer::Link& link : layer.links()) {
      Colour label = link.row == link.col ? 1 : 2;
      for (const auto block : SparseLayer::Link::values) {
        // Adding zero gives −0 the bits of 0.
        for (const double part : {(link.*block).real(), (link.*block).imag()})
          label = mixed(label, std::bit_cast<Colour>(part + 0.0));
      }
      edges_.push_back({link.row, link.col, label});
    }
  }

  /// Until no more colours appear. Returns them sorted.
  std::vector<Colour> refine() {
    for (std::ptrdiff_t before = 0;;) {
      std::vector<Colour> next = colours;
      for (const auto& [i, j, label] : edges_) {
        next[i] += mixed(mixed(colours[j], label), 1);
        next[j] += mixed(mixed(colours[i], label), 2);
      }
      colours = next;
      std::ranges::sort(next);
      std::vector<Colour> distinct = next;
      const std::ptrdiff_t count = std::unique(distinct.begin(), distinct.end()) - distinct.begin();
      if (count <= std::exchange(before, count)) return next;
    }
  }

  std::vector<Colour> colours;

 private:
  struct Edge {
    int i;
    int j;
    Colour label;
  };
  std::vector<Edge> edges_;
};

/// A Hermitian matrix that has all the layer's symmetries, and by its arbitrary factors no others.
ZMatrix generic_mixture(Products& products, const PrincipalLayer& layer, double unit, double turn) {
  const auto factor = [&](int k) { return layer.is_real() ? std::cos(turn * k) : std::polar(1.0, turn * k); };
  const ZMatrix sum = (factor(1) / unit) * layer.h00 + (factor(2) / unit) * layer.h01 +
                      factor(3) * layer.s00 + factor(4) * layer.s01;
  const ZMatrix half = sum + (factor(5) / (unit + layer.h01.largest())) * products.outer(sum, layer.h01);
  return half + half.adjoint();
}

/// block · basis. A tight-binding block is mostly zeros.
ZMatrix applied(Products& products, const ZMatrix& block, const ZMatrix& basis) {
  const int m = block.rows();
  std::vector<Element> entries;
  for (int j = 0; j < m; ++j) {
    for (int i = 0; i < m; ++i) {
      if (block(i, j) != 0.0) entries.push_back({i, j, block(i, j), 0});
    }
    if (std::ssize(entries) > m * m / 16) return products(block, basis);
  }
  ZMatrix result(m, basis.cols());
  for (int j = 0; j < basis.cols(); ++j) {
    for (const Element& entry : entries) result(entry.row, j) += entry.h * basis(entry.col, j);
  }
  return result;
}

PrincipalLayer in_basis(Products& products, const PrincipalLayer& layer, const ZMatrix& basis) {
  PrincipalLayer result;
  const ZMatrix one = ZMatrix::identity(layer.size());
  for (const auto block : PrincipalLayer::blocks) {
    const bool stays = (layer.*block).largest() == 0 || (layer.*block - one).largest() == 0;
    result.*block = stays ? layer.*block : products.inner(basis, applied(products, layer.*block, basis));
  }
  return result;
}

double link_between(const PrincipalLayer& layer, double unit, int i, int j) {
  const auto size = [&](const ZMatrix& block) {
    return std::abs(block(i, j).real()) + std::abs(block(i, j).imag());
  };
  return std::max({size(layer.h00) / unit, size(layer.h01) / unit, size(layer.s00), size(layer.s01)});
}

/// For each orbital, the least one that links above `negligible` join it to.
std::vector<int> components_of(const PrincipalLayer& layer, double unit, double negligible) {
  std::vector<int> least(layer.size());
  std::iota(least.begin(), least.end(), 0);
  const auto root = [&](int v) {
    while (least[v] != v) v = least[v] = least[least[v]];
    return v;
  };
  for (int j = 0; j < layer.size(); ++j) {
    for (int i = 0; i < layer.size(); ++i) {
      const auto [low, high] = std::minmax({root(i), root(j)});
      if (low != high && link_between(layer, unit, i, j) > negligible) least[high] = low;
    }
  }
  for (int v = 0; v < layer.size(); ++v) least[v] = root(v);
  return least;
}

/// Rounding mixes two eigenvectors of different sectors the more, the closer their eigenvalues are. The
/// entries that this leaves between the sectors in a second matrix tell by how much.
void unmix(dense::HermitianEigen& eigen, const ZMatrix& second, std::span<const int> sector) {
  const int m = second.rows();
  const double close = 2e-3 * (eigen.values.back() - eigen.values.front());
  for (int i = 0; i < m; ++i) {
    for (int j = i + 1; j < m && eigen.values[j] - eigen.values[i] < close; ++j) {
      if (sector[i] == sector[j]) continue;
      // Least squares for the angle, over the entries that it changes to first order.
      const double gap = (second(i, i) - second(j, j)).real();
      Complex sum = gap * second(i, j);
      double weight = gap * gap;
      for (int k = 0; k < m; ++k) {
        if (k == i || k == j || (sector[k] != sector[i] && sector[k] != sector[j])) continue;
        sum += (sector[k] == sector[i] ? 1.0 : -1.0) * second(i, k) * second(k, j);
        weight += std::norm(second(k, sector[k] == sector[i] ? i : j));
      }
      const Complex angle = sum / weight;
      if (!(std::abs(angle) < 1e-7)) continue;
      for (int k = 0; k < m; ++k) {
        const Complex first = eigen.vectors(k, i);
        eigen.vectors(k, i) += std::conj(angle) * eigen.vectors(k, j);
        eigen.vectors(k, j) -= angle * first;
      }
    }
  }
}

}  // namespace

std::optional<std::vector<int>> find_renumbering(const SparseLayer& layer, const SparseLayer& other) {
  const int m = layer.size();
  if (other.size() != m) return std::nullopt;
  std::vector<int> place(m);
  std::iota(place.begin(), place.end(), 0);
  if (layer == other) return place;
  Colouring ours(layer);
  Colouring theirs(other);
  const auto first_with = [](const Colouring& colouring, Colour colour) {
    return std::ranges::find(colouring.colours, colour) - colouring.colours.begin();
  };
  while (true) {
    const std::vector<Colour> sorted = ours.refine();
    if (theirs.refine() != sorted) return std::nullopt;
    // Orbitals that a symmetry makes alike can be paired in any way.
    const auto alike = std::ranges::adjacent_find(sorted);
    if (alike == sorted.end()) break;
    for (Colouring* colouring : {&ours, &theirs})
      colouring->colours[first_with(*colouring, *alike)] = mixed(*alike, 3);
  }
  for (int i = 0; i < m; ++i) place[i] = static_cast<int>(first_with(ours, theirs.colours[i]));
  return other.renumbered(place) == layer ? std::optional(place) : std::nullopt;
}

std::optional<double> find_shift(const SparseLayer& layer, const SparseLayer& other) {
  using Link = SparseLayer::Link;
  if (other.size() != layer.size()) return std::nullopt;
  const std::vector<double> levels = layer.diagonal(&Link::h00);
  const auto surest =
      std::ranges::min_element(levels, {}, [](double level) { return std::abs(level); }) - levels.begin();
  const double shift =
      (other.diagonal(&Link::h00)[surest] - levels[surest]) / layer.diagonal(&Link::s00)[surest];
  const double unit = std::abs(shift) + layer.largest(&Link::h01);
  const auto is_moved = [&](Complex h, Complex s, Complex moved) {
    return std::abs(h + shift * s - moved) <= 2e-15 * (unit + std::abs(h));
  };
  const bool is_alike = std::ranges::equal(layer.links(), other.links(), [&](const Link& a, const Link& b) {
    return std::tie(a.row, a.col, a.s00, a.s01) == std::tie(b.row, b.col, b.s00, b.s01) &&
           is_moved(a.h00, a.s00, b.h00) && is_moved(a.h01, a.s01, b.h01);
  });
  return is_alike ? std::optional(shift) : std::nullopt;
}

int kinds_of_orbitals(const SparseLayer& layer) {
  std::vector<Colour> sorted = Colouring(layer).refine();
  return static_cast<int>(std::unique(sorted.begin(), sorted.end()) - sorted.begin());
}

std::vector<Sector> sectors_of(Products& products, const PrincipalLayer& layer) {
  constexpr int worth_splitting = 16;
  const int m = layer.size();
  const double unit = std::max(layer.h00.largest(), layer.h01.largest());
  if (m < worth_splitting || unit == 0) return {{{}, layer}};
  dense::HermitianEigen eigen = dense::hermitian_eigen(generic_mixture(products, layer, unit, 0.7));
  PrincipalLayer turned = in_basis(products, layer, eigen.vectors);
  const std::vector<int> sector = components_of(turned, unit, 1e-8);
  if (std::ranges::count(sector, 0) == m) return {{{}, layer}};
  unmix(eigen, generic_mixture(products, turned, unit, 1.9), sector);
  turned = in_basis(products, layer, eigen.vectors);

  // Only rounding may be dropped, so sectors with more between them stay together.
  std::map<int, std::vector<int>> members;
  int orbital = 0;
  for (const int least : components_of(turned, unit, 1e-12)) members[least].push_back(orbital++);
  if (members.size() == 1) return {{{}, layer}};
  std::vector<Sector> sectors;
  for (const auto& [least, chosen] : members) {
    Sector& part = sectors.emplace_back(Sector{eigen.vectors.chosen_columns(chosen)});
    for (const auto block : PrincipalLayer::blocks) part.layer.*block = (turned.*block).among(chosen);
    for (ZMatrix* block : {&part.layer.h00, &part.layer.s00}) *block = 0.5 * (*block + block->adjoint());
  }
  return sectors;
}

}  // namespace findgf::transport
