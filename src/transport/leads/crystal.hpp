#pragma once

#include <optional>

#include "transport/leads/bands.hpp"
#include "transport/leads/surface.hpp"

namespace findgf::transport {

/// What a lead repeats, made ready to be solved at any energy. It has two ends, which may be different leads.
class Crystal {
 public:
  /// `device_hopping` is the largest in the device.
  Crystal(Products& products, std::shared_ptr<const PrincipalLayer> layer, double device_hopping);

  /// At least the `wanted` ends. Throws a numerical Error if the energy is that of a flat band.
  [[nodiscard]] Surfaces solve(Products& products, Complex energy, std::array<bool, 2> wanted) const;
  /// Collective.
  [[nodiscard]] Bands bands(const Communicator& comm, Products& products, double low, double high) const;

  [[nodiscard]] const PrincipalLayer& layer() const { return *layer_; }
  /// The lowest band's, where that takes no work.
  [[nodiscard]] std::optional<double> known_bottom() const {
    if (!chains_ || chains_->values.empty()) return std::nullopt;
    return chains_->values.front() - 2 * std::abs(layer_->h01(0, 0));
  }
  [[nodiscard]] bool may_have_poles() const { return !chains_; }
  [[nodiscard]] std::size_t sector_count() const {
    return chains_ ? chains_->values.size() : sectors_.size();
  }

 private:
  [[nodiscard]] Surface solve_chains(Products& products, Complex energy) const;
  [[nodiscard]] Surfaces solve_sector(Products& products, const PrincipalLayer& layer, Complex energy,
                                      std::array<bool, 2> wanted) const;
  [[nodiscard]] Surface joined(Products& products, std::span<Surface> parts) const;

  std::shared_ptr<const PrincipalLayer> layer_;
  double device_hopping_;
  /// Of h00 without its walls, where h01 is a multiple of the identity: the bands are then independent
  /// chains.
  std::optional<dense::HermitianEigen> chains_;
  /// Else the sectors, in which orbital i is scaled by `scale_[i]`, so that a wall is as large as the
  /// hopping.
  std::vector<Sector> sectors_;
  ZMatrix basis_;  // theirs, side by side
  std::vector<double> scale_;
};

/// By the Schur form of the whole layer, which also serves at poles and band edges.
Surface surface_by_modes(const PrincipalLayer& layer, double energy, double device_hopping);

}  // namespace findgf::transport
