#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

namespace findgf::transport {

/// Has the leads follow the device's ends through Poisson's loop.
///
/// On an even grid of energies the density has a cusp wherever a lead's band edge crosses a point, and the
/// loop can wander among those for ever. So once it stalls there, the leads stay as they are until the ends
/// have moved by more than the grid resolves.
class LeadPotentials {
 public:
  using Values = std::vector<std::vector<double>>;

  const Values& follow(Values ends) {
    gap_ = 0;
    for (std::size_t lead = 0; lead < held_.size(); ++lead) {
      for (std::size_t k = 0; k < ends[lead].size(); ++k)
        gap_ = std::max(gap_, std::abs(ends[lead][k] - held_[lead][k]));
    }
    has_jumped_ = slack_ > 0 && gap_ > slack_;
    if (slack_ == 0 || has_jumped_) {
      held_ = std::move(ends);
      gap_ = 0;
    }
    return held_;
  }

  /// Takes an iteration's change of U, and the step of its energies. True if the loop's map is now another.
  bool watch(double change, double step) {
    const bool has_stalled = change > 0.7 * least_change_ && least_change_ < 3 * step;
    least_change_ = std::min(least_change_, change);
    const bool widens = has_stalled && (slack_ == 0 || has_jumped_);
    if (widens) slack_ = std::clamp(2 * slack_, step / 2, 2 * step);
    return widens || has_jumped_;
  }

  /// How far the leads are from the ends, in eV.
  [[nodiscard]] double gap() const { return gap_; }

 private:
  Values held_;
  double slack_ = 0;
  double gap_ = 0;
  double least_change_ = std::numeric_limits<double>::infinity();
  bool has_jumped_ = false;
};

}  // namespace findgf::transport
