#include "transport/quadrature/knots.hpp"

#include <numbers>

namespace findgf::transport {
namespace {

/// Scattering gives a ladder's sums edges at unknown places, for which Kronrod's estimate is the safer.
const Rule& rule_for(const Panel& panel, int nodes) {
  const Rule& gauss = Rule::gauss(nodes);
  return (panel.kind == Point::ladder || panel.rule == &Rule::kronrod()) && gauss.size == Rule::most_nodes
             ? Rule::kronrod()
             : gauss;
}

std::vector<Panel> in_two(const Panel& panel) {
  if (panel.knots.empty()) return panel.cut_at({panel.parameter(0)});
  const std::span<const Knot> knots = panel.knots;
  const double middle = (knots.front().energy + knots.back().energy) / 2;
  const auto cut = std::ranges::min_element(knots.begin() + 1, knots.end() - 1, {},
                                            [=](const Knot& knot) { return std::abs(knot.energy - middle); });
  std::vector parts{spanning({knots.begin(), cut + 1}, *panel.rule),
                    spanning({cut, knots.end()}, *panel.rule)};
  for (Panel& part : parts)
    std::tie(part.kind, part.subsystem, part.rungs) = std::tie(panel.kind, panel.subsystem, panel.rungs);
  return parts;
}

}  // namespace

Panel between(Knot low, Knot high) {
  using std::numbers::pi;
  const double width = high.energy - low.energy;
  return {Point::window, [=](double u) -> OnPath {
            if (low.is_root && high.is_root) {
              const double near = width * std::pow(std::sin(pi / 2 * std::min(u, 1 - u)), 2);
              return {u < 0.5 ? low.energy + near : high.energy - near, width * pi / 2 * std::sin(pi * u)};
            }
            if (low.is_root) return {low.energy + width * u * u, 2 * width * u};
            if (high.is_root) return {high.energy - width * (1 - u) * (1 - u), 2 * width * (1 - u)};
            return {low.energy + width * u, width};
          }};
}

Panel spanning(std::span<const Knot> knots, const Rule& rule) {
  Panel panel = between(knots.front(), knots.back());
  panel.rule = &rule;
  panel.ends_at_root = {knots.front().is_root, knots.back().is_root};
  if (knots.size() > 2) panel.knots.assign(knots.begin(), knots.end());
  return panel;
}

std::vector<Panel> finer(const Panel& panel) {
  if (!panel.knots.empty() || panel.rule == &Rule::kronrod()) return in_two(panel);
  if (panel.rule->size == Rule::most_nodes) {
    std::vector<Panel> halves = in_two(panel);
    for (Panel& half : halves) half.rule = &Rule::gauss(10);
    return halves;
  }
  std::vector larger{panel};
  larger[0].rule = &rule_for(panel, panel.rule->size + 1);
  return larger;
}

Layout::Layout(std::vector<Piece> pieces) : pieces_(std::move(pieces)) {
  std::ranges::sort(pieces_, {}, &Piece::low);
  const auto is_same = [](const Piece& a, const Piece& b) { return a.low == b.low; };
  // NOLINTNEXTLINE(modernize-use-ranges): clang 14 cannot compile a subrange
  pieces_.erase(std::unique(pieces_.begin(), pieces_.end(), is_same), pieces_.end());
}

Layout::Piece Layout::piece_of(const Panel& panel) {
  // A level moves by more than its width, and has to be found anew.
  if (panel.zoomed_from) return {(*panel.zoomed_from)[0], (*panel.zoomed_from)[1], Rule::most_nodes};
  return {panel.at(-1).energy.real(), panel.at(1).energy.real(), 1.0 * panel.rule->size};
}

std::vector<Panel> Layout::applied_to(std::vector<Panel> panels, double shift) const {
  const auto holding = [&](double energy) {
    return std::ranges::lower_bound(pieces_.begin(), pieces_.end() - 1, energy - shift, {}, &Piece::high);
  };
  for (std::size_t k = 0; k < panels.size() && !pieces_.empty();) {
    Panel& panel = panels[k];
    std::vector<Panel> parts = in_two(panel);
    const Piece first = piece_of(parts.front());
    const Piece second = piece_of(parts.back());
    const double slack = 0.2 * std::min(first.high - first.low, second.high - second.low);
    const Piece& there = *holding(first.high);
    const double apart =
        std::min(std::abs(there.low + shift - first.high), std::abs(there.high + shift - first.high));
    if (parts.size() == 2 && apart < slack && slack > 1e-9) {
      panel = std::move(parts[0]);
      panels.insert(panels.begin() + static_cast<std::ptrdiff_t>(k) + 1, std::move(parts[1]));
      continue;
    }
    const auto nodes = static_cast<int>(holding(panel.at(0).energy.real())->nodes);
    panel.rule = &rule_for(panel, std::max(panel.rule->size, nodes));
    ++k;
  }
  return panels;
}

}  // namespace findgf::transport
