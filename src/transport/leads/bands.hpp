#pragma once

#include "transport/leads/symmetries.hpp"

namespace findgf::transport {

/// Where a lead's bands lie.
struct Bands {
  std::vector<std::array<double, 2>> ranges;  ///< each band's least and greatest energy
  std::vector<double> edges;                  ///< where one stands still

  [[nodiscard]] bool is_open(double energy) const {
    return std::ranges::any_of(ranges,
                               [=](const auto& range) { return range[0] < energy && energy < range[1]; });
  }
};

/// Adds a layer's bands, from its H(k) on a mesh. Edges between `low` and `high` are found to all digits, and
/// the others are left out. Collective.
void add_bands(const Communicator& comm, Products& products, const PrincipalLayer& layer, double low,
               double high, Bands& bands);
void add_bands(const Communicator& comm, Products& products, const SparseLayer& layer, double low,
               double high, Bands& bands);

}  // namespace findgf::transport
