#pragma once

#include "transport/leads/bands.hpp"
#include "transport/quadrature/panel.hpp"

namespace findgf::transport {

/// The energies at which the leads' occupations differ or change, out to `tail` times each one's kT.
std::array<double, 2> window_of(std::span<const Reservoirs> biases, double tail);

/// Panels from `low` to `high`. They end at the leads' band edges, where a change of variable takes away the
/// square root. Points that are made for one bias are also cut where an occupation has a step or fades.
std::vector<Panel> window_panels(const Problem& problem, std::span<const Bands> bands, double low,
                                 double high, double tail);

}  // namespace findgf::transport
