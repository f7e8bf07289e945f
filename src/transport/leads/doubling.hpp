#pragma once

#include <optional>

#include "transport/leads/products.hpp"
#include "transport/leads/spread_matrix.hpp"
#include "transport/leads/surface.hpp"

namespace findgf::transport {

/// Both ends of a crystal at a real energy, mostly by matrix products and with no broadening. Nothing where
/// that has not given all digits: near a band edge, a crossing of bands or a pole. `hopping` is the size that
/// g is held against.
std::optional<Surfaces> surfaces_by_doubling(Products& products, const PrincipalLayer& layer, double energy,
                                             double hopping);

/// The same above the real axis, where doubling alone mostly converges.
Surfaces surfaces_above_axis(Products& products, const PrincipalLayer& layer, Complex energy);

/// Either of those, spread over a group. Nothing where doubling has not given all digits. Collective.
std::optional<Surfaces> spread_surfaces(SpreadProducts& products, const SparseLayer& layer, Complex energy,
                                        double hopping);

}  // namespace findgf::transport
