#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

namespace findgf::transport {

/// On an even grid of energies, the density jitters as band edges and narrow levels cross the points, and
/// Poisson's loop can wander on that for ever. Mostly the leads' edges are the cause. So once the loop
/// stalls, the leads stay as they are until the device's ends have moved by more than the grid resolves.
class GridJitter {
 public:
  using Values = std::vector<std::vector<double>>;

  /// The leads' U for that of the ends. Until the loop has stalled, they are the same.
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
    stalls_ = has_stalled ? stalls_ + 1 : 0;
    least_change_ = std::min(least_change_, change);
    const bool widens = has_stalled && (slack_ == 0 || has_jumped_);
    if (widens) slack_ = std::clamp(2 * slack_, step / 2, 2 * step);
    return widens || has_jumped_;
  }

  /// Holding the leads has not helped either.
  [[nodiscard]] bool is_hopeless() const { return stalls_ >= 8; }
  /// How far the leads are from the ends, in eV.
  [[nodiscard]] double gap() const { return gap_; }

 private:
  Values held_;
  double slack_ = 0;
  double gap_ = 0;
  double least_change_ = std::numeric_limits<double>::infinity();
  int stalls_ = 0;  // in a row
  bool has_jumped_ = false;
};

}  // namespace findgf::transport
