#include "transport/loops/bias_order.hpp"

#include <cmath>

namespace findgf::transport {
namespace {

double distance(const Bias& a, const Bias& b) {
  double sum = 0;
  for (const auto list : {&Bias::voltages, &Bias::mu}) {
    for (std::size_t k = 0; k < (a.*list).size(); ++k) sum += std::pow((a.*list)[k] - (b.*list)[k], 2);
  }
  return sum;
}

}  // namespace

std::optional<std::size_t> BiasOrder::start_of(std::size_t point) {
  std::optional<std::size_t>& start = points_[point].start;
  if (!needs_starts_ || (start && points_[*start].state != Standing::failed)) return start;
  start.reset();
  for (std::size_t k = 0; k < point; ++k) {
    if (points_[k].state != Standing::failed &&
        (!start || distance(biases_[k], biases_[point]) < distance(biases_[*start], biases_[point])))
      start = k;
  }
  return start;
}

std::vector<BiasOrder::Turn> BiasOrder::next(int most) {
  std::vector<Turn> turns;
  for (std::size_t k = 0; k < points_.size() && std::ssize(turns) < most; ++k) {
    if (points_[k].state != Standing::open) continue;
    const std::optional<std::size_t> start = start_of(k);
    if (start && points_[*start].state != Standing::converged) continue;
    const std::optional<std::size_t> before = start ? start_of(*start) : std::nullopt;
    turns.push_back(
        {k, start, before && points_[*before].state == Standing::converged ? before : std::nullopt});
  }
  return turns;
}

void BiasOrder::finish(std::size_t point, bool has_converged) {
  points_[point].state = has_converged ? Standing::converged : Standing::failed;
  --left_;
}

}  // namespace findgf::transport
