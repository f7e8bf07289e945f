#include "transport/loops/transfer_curves.hpp"

#include <map>

#include "transport/observables/summary.hpp"

namespace findgf::transport {
namespace {

/// A curve between two neighbouring points.
struct Segment {
  std::array<double, 2> voltages;
  std::array<double, 2> currents;  ///< their sizes

  [[nodiscard]] double conductance() const {
    return (currents[1] - currents[0]) / (voltages[1] - voltages[0]);
  }
  /// For each volt.
  [[nodiscard]] double decades() const {
    return std::log10(currents[1] / currents[0]) / (voltages[1] - voltages[0]);
  }
};

std::vector<Segment> segments_of(std::span<const Results> points, std::size_t gate,
                                 const TransferCurve& curve) {
  std::vector<Segment> segments;
  for (std::size_t k = 1; k < curve.points.size(); ++k) {
    const Results& from = points[curve.points[k - 1]];
    const Results& to = points[curve.points[k]];
    const Segment segment{{from.bias.voltages[gate], to.bias.voltages[gate]},
                          {std::abs(from.current[0]), std::abs(to.current[0])}};
    if (std::isnormal(segment.decades())) segments.push_back(segment);
  }
  return segments;
}

Segment steepest_in_decades(std::span<const Segment> segments) {
  return std::ranges::max(segments, {}, [](const Segment& segment) { return std::abs(segment.decades()); });
}

/// Of an ambipolar curve, it is that of the branch with the best swing.
std::optional<double> threshold_of(std::span<const Segment> segments) {
  const double best = steepest_in_decades(segments).decades();
  const Segment tangent =
      std::ranges::max(segments, {}, [&](const Segment& segment) { return segment.conductance() * best; });
  if (tangent.decades() / best > 0.5) return std::nullopt;
  return tangent.voltages[0] - tangent.currents[0] / tangent.conductance();
}

/// How much earlier a curve has the current that another has in the middle of its steepest part.
std::optional<double> advance_of(std::span<const Segment> segments, const Segment& other) {
  const double current = std::sqrt(other.currents[0]) * std::sqrt(other.currents[1]);
  for (const Segment& segment : segments) {
    if (segment.decades() * other.decades() < 0 ||
        (segment.currents[0] < current) == (segment.currents[1] < current))
      continue;
    const double voltage =
        segment.voltages[0] + std::log10(current / segment.currents[0]) / segment.decades();
    return (std::midpoint(other.voltages[0], other.voltages[1]) - voltage) * (other.decades() > 0 ? 1 : -1);
  }
  return std::nullopt;
}

double span_of_leads(const Bias& bias) {
  return std::ranges::max(bias.mu) - std::ranges::min(bias.mu);
}

void add_dibl(std::span<const Results> points, std::size_t gate, std::span<TransferCurve> curves) {
  constexpr double poorest_swing = 250;  // mV a decade: such a curve has no part below its threshold
  const auto bias_of = [&](const TransferCurve& curve) {
    Bias bias = points[curve.points.front()].bias;
    bias.voltages[gate] = 0;
    return bias;
  };
  std::map<std::vector<double>, const TransferCurve*> least;  // by the other gates' voltages
  for (const TransferCurve& curve : curves) {
    const TransferCurve*& known = least.try_emplace(bias_of(curve).voltages, &curve).first->second;
    if (span_of_leads(bias_of(curve)) < span_of_leads(bias_of(*known))) known = &curve;
  }
  for (TransferCurve& curve : curves) {
    const TransferCurve& reference = *least.at(bias_of(curve).voltages);
    const double more = span_of_leads(bias_of(curve)) - span_of_leads(bias_of(reference));
    if (more < 1e-9 || reference.swing.value_or(poorest_swing) >= poorest_swing) continue;
    const std::optional<double> advance = advance_of(
        segments_of(points, gate, curve), steepest_in_decades(segments_of(points, gate, reference)));
    if (advance) curve.dibl = 1000 * *advance / more;
  }
}

}  // namespace

std::vector<TransferCurve> transfer_curves(std::span<const Results> points, std::size_t gate,
                                           std::size_t values) {
  if (points.front().current.empty()) return {};
  std::vector<TransferCurve> curves(points.size() / values);
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (has_converged(points[k]) && points[k].current[0] != 0 && span_of_leads(points[k].bias) > 0)
      curves[k % curves.size()].points.push_back(static_cast<int>(k));
  }
  std::erase_if(curves, [](const TransferCurve& curve) { return curve.points.empty(); });
  const auto current = [&](int k) { return std::abs(points[k].current[0]); };
  for (TransferCurve& curve : curves) {
    std::ranges::stable_sort(curve.points, {}, [&](int k) { return points[k].bias.voltages[gate]; });
    curve.on_current = current(std::ranges::max(curve.points, {}, current));
    curve.off_current = current(std::ranges::min(curve.points, {}, current));
    const std::vector<Segment> segments = segments_of(points, gate, curve);
    if (segments.empty()) continue;
    curve.swing = 1000 / std::abs(steepest_in_decades(segments).decades());
    curve.threshold = threshold_of(segments);
  }
  add_dibl(points, gate, curves);
  return curves;
}

}  // namespace findgf::transport
