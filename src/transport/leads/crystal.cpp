#include "transport/leads/crystal.hpp"

#include <cmath>
#include <ranges>

#include "dense/decompositions.hpp"
#include "transport/leads/doubling.hpp"

namespace findgf::transport {
namespace {

// In units of the hopping. From the first on, an on-site energy would cost the rest their digits. From the
// second on, what tunnels into it is below them.
constexpr double high_wall = 1e4;
constexpr double perfect_wall = 1e11;
constexpr double rounding = 3e-16;

double hopping_of(const SparseLayer& layer) {
  double largest = layer.largest(&SparseLayer::Link::h01);
  for (const SparseLayer::Link& link : layer.links()) {
    if (link.row < link.col) largest = std::max(largest, std::abs(link.h00));
  }
  return largest;
}

/// Of each orbital: its on-site energy above the lowest, in units of the hopping.
std::vector<double> heights_of(const SparseLayer& layer, double hopping) {
  std::vector<double> heights = layer.diagonal(&SparseLayer::Link::h00);
  std::ranges::transform(heights, layer.diagonal(&SparseLayer::Link::s00), heights.begin(), std::divides());
  const double lowest = std::min(std::ranges::min(heights), high_wall * hopping);
  for (double& height : heights) height = (height - lowest) / hopping;
  return heights;
}

bool is_chains(const SparseLayer& layer) {
  if (!layer.is_orthogonal()) return false;
  const Complex hopping = layer.links().front().h01;
  return hopping != 0.0 && std::ranges::all_of(layer.links(), [&](const SparseLayer::Link& link) {
           return link.h01 == (link.row == link.col ? hopping : 0.0);
         });
}

/// The place of each orbital among those of which `holds` is true, or −1.
template <class Holds>
std::vector<int> places_among(std::span<const double> values, Holds holds) {
  std::vector<int> places;
  for (int count = 0; const double value : values) places.push_back(holds(value) ? count++ : -1);
  return places;
}

void scale_rows(ZMatrix& matrix, std::span<const double> scale, double power = 1) {
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = 0; j < matrix.cols() && scale[i] != 1; ++j) matrix(i, j) *= std::pow(scale[i], power);
  }
}

void scale_both_sides(ZMatrix& matrix, std::span<const double> scale) {
  scale_rows(matrix, scale);
  for (int j = 0; j < matrix.cols(); ++j) {
    if (scale[j] != 1) matrix.scale_column(j, scale[j]);
  }
}

double squared_norm(const ZMatrix& matrix) {
  double sum = 0;
  for (int k = 0; k < matrix.rows() * matrix.cols(); ++k) sum += std::norm(matrix.data()[k]);
  return sum;
}

/// Solves again a few roundings away, and compares the outgoing waves and the channels' velocities.
double uncertainty_of(const Modes& modes, const PrincipalLayer& layer, double energy, double hopping) {
  constexpr double roundings = 30;
  const double unit = std::max({std::abs(energy), layer.h00.largest(), hopping});
  const Modes other = find_modes(layer, energy + roundings * rounding * unit);
  const auto waves = [&](const Modes& of) { return stacked(of.outgoing, (1 / unit) * of.outgoing_drive); };
  const ZMatrix outside = dense::null_space(waves(modes).adjoint()).basis;
  const double turn = dense::product(outside, dense::adjoint, waves(other), dense::plain).largest();
  const bool is_at_edge = modes.incoming.cols() != other.incoming.cols();
  const double speed = is_at_edge || modes.incoming.empty()
                           ? 0
                           : std::abs(squared_norm(other.incoming) / squared_norm(modes.incoming) - 1);
  // At an ordinary edge the waves turn by the root of the step, which is 1e-7, and on a flat band by a higher
  // root.
  if (turn > 1e-5 || speed > 1e-2)
    throw Error(Failure::numerical,
                "a lead is singular: its modes have no correct digits, as on a flat band");
  return is_at_edge ? 1e-3 : std::max(turn, speed) / roundings;
}

/// Gives a surface its solutions in the form that borders A, if it lacks them.
void add_modes(Surface& surface) {
  if (surface.is_bordered) return;
  const int m = surface.green.rows();
  surface.modes = {surface.green, ZMatrix::identity(m), surface.states.adjoint(), surface.states,
                   ZMatrix(m, surface.states.cols())};
}

ZMatrix block_diagonal(std::span<const Surface> parts,
                       const std::function<const ZMatrix&(const Surface&)>& block_of) {
  int rows = 0;
  int cols = 0;
  for (const Surface& part : parts) {
    rows += block_of(part).rows();
    cols += block_of(part).cols();
  }
  ZMatrix whole(rows, cols);
  for (const Surface& part : parts | std::views::reverse)
    whole.set_block(rows -= block_of(part).rows(), cols -= block_of(part).cols(), block_of(part));
  return whole;
}

}  // namespace

ZMatrix times_blocks(Products& products, const ZMatrix& x, std::span<const ZMatrix> blocks) {
  ZMatrix result(x.rows(), x.cols());
  for (int first = 0; const ZMatrix& block : blocks) {
    result.set_block(0, first, products(x.columns(first, block.rows()), block));
    first += block.rows();
  }
  return result;
}

Surface surface_by_modes(const PrincipalLayer& layer, double energy, double device_hopping) {
  Surface surface{{}, {}, /*is_bordered=*/true, find_modes(layer, energy)};
  const Modes& modes = surface.modes;
  const double hopping = std::max((layer.h01 - energy * layer.s01).largest(), device_hopping);
  surface.uncertainty = uncertainty_of(modes, layer, energy, hopping);
  const dense::Lu drive(modes.outgoing_drive);
  if (!(drive.smallest_pivot() > 0)) return surface;
  ZMatrix green = drive.solve_right(modes.outgoing);
  if (!(green.largest() * hopping < near_pole)) return surface;
  ZMatrix states = modes.incoming - green * modes.incoming_drive;
  return {std::move(green), std::move(states), false, {}, surface.uncertainty};
}

Crystal::Crystal(Products& products, SparseLayer layer, double device_hopping, Spreading spreading)
    : layer_(std::move(layer)), device_hopping_(device_hopping), is_spread_(spreading != Spreading::never) {
  const int m = layer_.size();
  const std::vector<double> heights = heights_of(layer_, std::max(hopping_of(layer_), device_hopping));
  if (is_chains(layer_) && std::ranges::none_of(heights, [](double height) {
        return high_wall < height && height < perfect_wall;
      })) {
    const std::vector<int> place = places_among(heights, [](double height) { return height < perfect_wall; });
    dense::HermitianEigen bands =
        dense::hermitian_eigen(layer_.renumbered(place).dense(&SparseLayer::Link::h00));
    ZMatrix vectors(m, bands.vectors.cols());
    for (int j = 0; j < vectors.cols(); ++j) {
      for (int i = 0; i < m; ++i) vectors(i, j) = place[i] < 0 ? 0 : bands.vectors(place[i], j);
    }
    chains_ = {std::move(bands.values), std::move(vectors)};
    return;
  }
  for (const double height : heights)
    scale_.push_back(height > high_wall ? std::ldexp(1, -std::ilogb(height) / 2) : 1);
  constexpr int many_sectors = 4;
  if (spreading == Spreading::unless_slower) is_spread_ = many_sectors * kinds_of_orbitals(layer_) > m;
  if (is_spread_) return;
  sectors_ = sectors_of(products, layer_.scaled(scale_).dense());
  if (sectors_.size() > 1) basis_ = ZMatrix(m, m);
  for (int col = 0; const Sector& sector : sectors_) {
    basis_.set_block(0, col, sector.basis);
    col += sector.basis.cols();
  }
  scale_rows(basis_, scale_);
}

Crystal::ChainWeights Crystal::weights_of_chains(std::span<const double> levels, Complex energy) const {
  const double hopping = chain_hopping();
  ChainWeights weights;
  for (int k = 0; k < std::ssize(levels); ++k) {
    const Complex x = (energy - levels[k]) / (2 * hopping);
    const Complex root = std::sqrt(x - 1.0) * std::sqrt(x + 1.0);
    const bool is_open = x.imag() == 0 && std::abs(x.real()) < 1;
    weights.green.push_back((is_open ? x - root : 1.0 / (x + root)) / hopping);
    if (is_open) weights.open.emplace_back(k, std::sqrt(2 * root.imag() / hopping));
    weights.uncertainty =
        std::max(weights.uncertainty,
                 std::min(1e-3, rounding * (1 + std::abs(levels[k]) / hopping) / std::norm(root)));
  }
  return weights;
}

Surface Crystal::solve_chains(Products& products, Complex energy) const {
  const auto& [levels, vectors] = *chains_;  // NOLINT(bugprone-unchecked-optional-access)
  const ChainWeights weights = weights_of_chains(levels, energy);
  ZMatrix weighted = vectors;
  for (int k = 0; k < vectors.cols(); ++k) weighted.scale_column(k, weights.green[k]);
  Surface surface{products.outer(weighted, vectors),
                  ZMatrix(vectors.rows(), static_cast<int>(weights.open.size())),
                  false,
                  {},
                  weights.uncertainty};
  for (int col = 0; const auto& [k, weight] : weights.open)
    surface.states.set_block(0, col++, weight * vectors.columns(k, 1));
  return surface;
}

// Ranks on different processors may have found different vectors, so all take the first one's.
Surface Crystal::solve_chains(SpreadProducts& products, Complex energy) const {
  std::vector<double> levels = chains_->values;  // NOLINT(bugprone-unchecked-optional-access)
  products.comm().broadcast(levels);
  const ChainWeights weights = weights_of_chains(levels, energy);
  const SpreadMatrix vectors =
      products.from_first_rank(chains_->vectors);  // NOLINT(bugprone-unchecked-optional-access)
  SpreadMatrix weighted = vectors;
  weighted.change(/*stays_real=*/false, [&](int, int k, Complex value) { return value * weights.green[k]; });
  const SpreadMatrix chosen =
      products.of_entries(vectors.cols(), static_cast<int>(weights.open.size()), [&](auto add) {
        for (int col = 0; const auto& [k, weight] : weights.open) add(k, col++, weight);
      });
  return {.green = products.outer(weighted, vectors).own_part(),
          .states = products(vectors, chosen).on_all_ranks(),
          .uncertainty = weights.uncertainty,
          .is_spread = true};
}

std::optional<Surfaces> Crystal::solve_spread(SpreadProducts& products, Complex energy) const {
  if (chains_) {
    Surface surface = solve_chains(products, energy);
    return Surfaces{surface, std::move(surface)};
  }
  std::optional<Surfaces> surfaces =
      spread_surfaces(products, layer_.scaled(scale_), energy, device_hopping_);
  if (!surfaces) return std::nullopt;
  for (Surface& surface : *surfaces) {
    scale_rows(surface.states, scale_);
    SpreadMatrix green = products.of_parts(layer_.size(), layer_.size(), surface.green);
    green.change(/*stays_real=*/true,
                 [&](int i, int j, Complex value) { return scale_[i] * scale_[j] * value; });
    surface.green = green.own_part();
  }
  return surfaces;
}

Surfaces Crystal::solve_sector(Products& products, const PrincipalLayer& layer, Complex energy,
                               std::array<bool, 2> wanted) const {
  if (energy.imag() != 0) return surfaces_above_axis(products, layer, energy);
  if (std::optional<Surfaces> found = surfaces_by_doubling(products, layer, energy.real(), device_hopping_))
    return std::move(*found);
  Surfaces surfaces;
  if (wanted[ahead]) surfaces[ahead] = surface_by_modes(layer, energy.real(), device_hopping_);
  if (wanted[behind]) surfaces[behind] = surface_by_modes(layer.reversed(), energy.real(), device_hopping_);
  return surfaces;
}

/// The sectors' surfaces as one.
Surface Crystal::joined(Products& products, std::span<Surface> parts) const {
  Surface whole;
  for (const Surface& part : parts) {
    whole.is_bordered = whole.is_bordered || part.is_bordered;
    whole.uncertainty = std::max(whole.uncertainty, part.uncertainty);
  }
  if (!whole.is_bordered && parts.size() == 1) {
    scale_rows(parts[0].states, scale_);
    scale_both_sides(parts[0].green, scale_);
    return std::move(parts[0]);
  }
  if (!whole.is_bordered) {
    whole.states = block_diagonal(parts, &Surface::states);
    for (Surface& part : parts) whole.sectors.push_back(std::move(part.green));
    return whole;
  }
  // The sectors' columns side by side, with their rows in the lead's orbitals.
  const auto in_orbitals = [&](auto columns_of) {
    if (parts.size() == 1) return std::move(columns_of(parts[0]));
    int count = 0;
    for (Surface& part : parts) count += columns_of(part).cols();
    ZMatrix result(layer_.size(), count);
    for (std::size_t k = parts.size(); k-- > 0;) {
      count -= columns_of(parts[k]).cols();
      result.set_block(0, count, products(sectors_[k].basis, columns_of(parts[k])));
    }
    return result;
  };
  for (Surface& part : parts) add_modes(part);
  for (const auto member :
       {&Modes::outgoing, &Modes::incoming, &Modes::outgoing_drive, &Modes::incoming_drive}) {
    whole.modes.*member = in_orbitals([&](Surface& part) -> ZMatrix& { return part.modes.*member; });
    scale_rows(whole.modes.*member, scale_,
               member == &Modes::outgoing || member == &Modes::incoming ? 1 : -1);
  }
  whole.modes.amplitudes =
      block_diagonal(parts, [](const Surface& part) -> const ZMatrix& { return part.modes.amplitudes; });
  return whole;
}

Surfaces Crystal::solve(Products& products, Complex energy, std::array<bool, 2> wanted) const {
  Surfaces surfaces = solve_in_sectors(products, energy, wanted);
  for (Surface& surface : surfaces) {
    if (surface.sectors.empty()) continue;
    surface.green =
        products.outer(times_blocks(products, basis_, std::exchange(surface.sectors, {})), basis_);
    surface.states = products(basis_, surface.states);
  }
  return surfaces;
}

Surfaces Crystal::solve_in_sectors(Products& products, Complex energy, std::array<bool, 2> wanted) const {
  const dense::FlushSubnormals flush;
  Surfaces surfaces;
  if (chains_) {
    surfaces[ahead] = solve_chains(products, energy);
    if (wanted[behind]) surfaces[behind] = surfaces[ahead];
    return surfaces;
  }
  if (is_spread_) {
    Products passing(products.kernels().table());
    return Crystal(passing, layer_, device_hopping_).solve(passing, energy, wanted);
  }
  std::array<std::vector<Surface>, 2> parts;
  for (const Sector& sector : sectors_) {
    Surfaces found = solve_sector(products, sector.layer, energy, wanted);
    for (const End end : {ahead, behind}) parts[end].push_back(std::move(found[end]));
  }
  for (const End end : {ahead, behind}) {
    if (wanted[end]) surfaces[end] = joined(products, parts[end]);
  }
  return surfaces;
}

Bands Crystal::bands(const Communicator& comm, Products& products, double low, double high) const {
  Bands bands;
  if (chains_) {
    const double half_width = 2 * chain_hopping();
    for (const double level : chains_->values) {
      for (const double edge :
           bands.ranges.emplace_back(std::array{level - half_width, level + half_width})) {
        if (low <= edge && edge <= high) bands.edges.push_back(edge);
      }
    }
    return bands;
  }
  // An eigenvalue solver would lose all digits to the walls, so they are left out. That moves an edge a
  // little.
  if (is_spread_ || std::ranges::count(scale_, 1) < layer_.size()) {
    const SparseLayer open =
        layer_.renumbered(places_among(scale_, [](double scale) { return scale > 1 / high_wall; }));
    if (open.size() == 0) return bands;
    is_spread_ ? add_bands(comm, products, open, low, high, bands)
               : add_bands(comm, products, open.dense(), low, high, bands);
    return bands;
  }
  for (const Sector& sector : sectors_) add_bands(comm, products, sector.layer, low, high, bands);
  return bands;
}

}  // namespace findgf::transport
