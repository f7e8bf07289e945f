#pragma once

#include <functional>

#include "transport/green/open_system.hpp"

namespace findgf::transport {

/// The vectors over sites that the iterations hold, in doubles.
inline constexpr int dephasing_doubles_per_site = 125;

/// The self-consistent Born approximation for elastic dephasing. It fills in what `green` needs, or says why
/// it could not. `tick` is called between iterations. Collective.
std::optional<std::string> solve_dephased(OpenSystem& system, const Needs& needs, Green& green,
                                          const std::function<void()>& tick);

}  // namespace findgf::transport
