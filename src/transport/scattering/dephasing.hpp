#pragma once

#include "transport/green/self_energy.hpp"

namespace findgf::transport {

/// The vectors over sites that the iterations hold, in doubles.
inline constexpr int dephasing_doubles_per_site = 125;

/// The self-consistent Born approximation for elastic dephasing, which each point iterates by itself.
class Dephased final : public SelfEnergy {
 public:
  std::optional<NotConverged> solve(OpenSystem& system, const Point& point, const Needs& needs, Green& green,
                                    const Tick& tick) const override;
};

}  // namespace findgf::transport
