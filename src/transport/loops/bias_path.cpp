#include "transport/loops/bias_path.hpp"

#include <algorithm>
#include <cmath>

namespace findgf::transport {

BiasPath::BiasPath(Bias start, Bias goal, bool has_well) : start_(std::move(start)), goal_(std::move(goal)) {
  constexpr double longest_past_well = 0.05;  // eV between two leads
  std::vector<double> moves(goal_.mu.size());
  std::ranges::transform(goal_.mu, start_.mu, moves.begin(), std::minus());
  const double distance = std::ranges::max(moves) - std::ranges::min(moves);
  if (has_well) longest_ = 1 / std::max(1.0, std::ceil(distance / longest_past_well - 1e-9));
  if (start_.mu != goal_.mu || start_.voltages != goal_.voltages) shortest_ = longest_ / (has_well ? 16 : 4);
  step_ = longest_;
}

Bias BiasPath::equilibrium_for(const Bias& bias) {
  return {bias.voltages, std::vector(bias.mu.size(), bias.mu.front())};
}

double BiasPath::growth_in_a_row(const Bias& first, const Bias& second, const Bias& third) {
  double earlier = 0;
  double later = 0;
  double both = 0;
  for (const auto list : {&Bias::voltages, &Bias::mu}) {
    for (std::size_t k = 0; k < (first.*list).size(); ++k) {
      const double before = (second.*list)[k] - (first.*list)[k];
      const double after = (third.*list)[k] - (second.*list)[k];
      earlier += before * before;
      later += after * after;
      both += before * after;
    }
  }
  return both > 0.999 * std::sqrt(earlier * later) && both < 2.01 * earlier ? both / earlier : 0;
}

Bias BiasPath::bias() const {
  Bias bias = goal_;
  for (const auto list : {&Bias::voltages, &Bias::mu}) {
    for (std::size_t k = 0; k < (bias.*list).size() && !is_last(); ++k)
      (bias.*list)[k] = std::lerp((start_.*list)[k], (goal_.*list)[k], done_ + step_);
  }
  return bias;
}

void BiasPath::advance(bool was_easy) {
  done_ += taken_ = step_;
  if (was_easy || is_shortest()) step_ = std::min(2 * step_, longest_);
}

void BiasPath::retreat() {
  is_lost_ = is_shortest();
  step_ = is_lost_ ? 1 : std::max(shortest_, std::min(step_, 1 - done_) / 2);
}

}  // namespace findgf::transport
