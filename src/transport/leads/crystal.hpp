#pragma once

#include <optional>

#include "transport/leads/bands.hpp"
#include "transport/leads/spread_matrix.hpp"
#include "transport/leads/surface.hpp"

namespace findgf::transport {

/// Whether a crystal's dense matrices are spread over its group.
enum class Spreading {
  never,
  unless_slower,  ///< as it is if the crystal has many sectors
  always,
};

/// What a lead repeats, made ready to be solved at any energy. It has two ends, which may be different leads.
class Crystal {
 public:
  /// `device_hopping` is the largest in the device.
  Crystal(Products& products, SparseLayer layer, double device_hopping,
          Spreading spreading = Spreading::never);

  /// At least the `wanted` ends, on this rank alone. Throws a numerical Error if the energy is that of a flat
  /// band.
  [[nodiscard]] Surfaces solve(Products& products, Complex energy, std::array<bool, 2> wanted) const;
  /// The same, but a surface may be left in its sectors, which saves the largest product.
  [[nodiscard]] Surfaces solve_in_sectors(Products& products, Complex energy,
                                          std::array<bool, 2> wanted) const;
  /// For one that is_spread(). Nothing at an energy that needs solve(). Collective.
  [[nodiscard]] std::optional<Surfaces> solve_spread(SpreadProducts& products, Complex energy) const;
  /// Collective.
  [[nodiscard]] Bands bands(const Communicator& comm, Products& products, double low, double high) const;

  [[nodiscard]] const SparseLayer& layer() const { return layer_; }
  [[nodiscard]] bool is_spread() const { return is_spread_; }
  /// With B for this, g = B · sectors · B†.
  [[nodiscard]] const ZMatrix& basis() const { return basis_; }
  /// The lowest band's, where that takes no work.
  [[nodiscard]] std::optional<double> known_bottom() const {
    if (!chains_ || chains_->values.empty()) return std::nullopt;
    return chains_->values.front() - 2 * chain_hopping();
  }
  [[nodiscard]] bool may_have_poles() const { return !chains_; }
  [[nodiscard]] std::size_t sector_count() const {
    return chains_ ? chains_->values.size() : sectors_.size();
  }

 private:
  /// What each chain adds to g, and to the states if it is open.
  struct ChainWeights {
    std::vector<Complex> green;
    std::vector<std::pair<int, double>> open;
    double uncertainty = 0;
  };
  [[nodiscard]] double chain_hopping() const { return std::abs(layer_.links().front().h01); }
  [[nodiscard]] ChainWeights weights_of_chains(std::span<const double> levels, Complex energy) const;
  [[nodiscard]] Surface solve_chains(SpreadProducts& products, Complex energy) const;
  [[nodiscard]] Surface solve_chains(Products& products, Complex energy) const;
  [[nodiscard]] Surfaces solve_sector(Products& products, const PrincipalLayer& layer, Complex energy,
                                      std::array<bool, 2> wanted) const;
  [[nodiscard]] Surface joined(Products& products, std::span<Surface> parts) const;

  SparseLayer layer_;
  double device_hopping_;
  bool is_spread_ = false;
  /// Of h00 without its walls, where h01 is a multiple of the identity: the bands are then independent
  /// chains.
  std::optional<dense::HermitianEigen> chains_;
  /// Else the sectors, in which orbital i is scaled by `scale_[i]`, so that a wall is as large as the
  /// hopping. One that is spread has none.
  std::vector<Sector> sectors_;
  ZMatrix basis_;  // theirs, side by side and with that scale
  std::vector<double> scale_;
};

/// x · diag(blocks).
ZMatrix times_blocks(Products& products, const ZMatrix& x, std::span<const ZMatrix> blocks);

/// By the Schur form of the whole layer, which also serves at poles and band edges.
Surface surface_by_modes(const PrincipalLayer& layer, double energy, double device_hopping);

}  // namespace findgf::transport
