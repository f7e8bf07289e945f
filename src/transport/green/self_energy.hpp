#pragma once

#include <functional>

#include "transport/green/open_system.hpp"

namespace findgf::transport {

/// Is called between the stages of a point's work, so that messages and a stop are seen.
using Tick = std::function<void()>;

/// An iteration that has run out. Moving the energy would not help it.
struct NotConverged {
  std::string cause;
};

/// What acts on the electrons inside the device, beside the contacts.
class SelfEnergy {
 public:
  static constexpr int anywhere = -1;

  SelfEnergy() = default;
  SelfEnergy(const SelfEnergy&) = delete;
  SelfEnergy& operator=(const SelfEnergy&) = delete;
  virtual ~SelfEnergy() = default;

  /// The group of ranks that has what a point needs, if only one has.
  [[nodiscard]] virtual int group_of(const Point& /*point*/) const { return anywhere; }
  /// Fills in what `green` needs. It comes with its energy, its contacts and their occupations. Collective
  /// over the group.
  virtual std::optional<NotConverged> solve(OpenSystem& system, const Point& point, const Needs& needs,
                                            Green& green, const Tick& tick) const = 0;
};

/// None at all.
class Ballistic final : public SelfEnergy {
 public:
  std::optional<NotConverged> solve(OpenSystem& system, const Point& /*point*/, const Needs& needs,
                                    Green& green, const Tick& tick) const override {
    const OpenSystem::Factors factors = system.factor(green.energy, green.leads);
    tick();
    // Gr first: its residual is the sharper test of the factors.
    if (needs.retarded) green.retarded = factors.retarded();
    for (Filled& part : green.parts) {
      tick();
      if (needs.lesser) part.lesser = factors.lesser(part.occupations);
    }
    tick();
    factors.add_channels(needs, green);
    return std::nullopt;
  }
};

}  // namespace findgf::transport
