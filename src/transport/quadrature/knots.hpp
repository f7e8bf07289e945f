#pragma once

// Panels on the real axis, and how they get finer.

#include "transport/quadrature/panel.hpp"

namespace findgf::transport {

/// E goes with the square of the distance from an end that is a root.
Panel between(Knot low, Knot high);

/// Over sorted knots. It is cut at those inside only when its error calls for that.
Panel spanning(std::span<const Knot> knots, const Rule& rule);

/// What is to stand for a panel whose error is too large: its two sides of a knot, a larger rule, or halves.
std::vector<Panel> finer(const Panel& panel);

/// Where an integral's panels have come to lie, so that a similar one can begin there.
class Layout {
 public:
  struct Piece {
    double low;
    double high;
    double nodes;
  };
  Layout() = default;
  explicit Layout(std::vector<Piece> pieces);
  static Piece piece_of(const Panel& panel);

  /// Makes the panels as fine as the pieces at their places, which have moved by `shift` since.
  [[nodiscard]] std::vector<Panel> applied_to(std::vector<Panel> panels, double shift = 0) const;
  [[nodiscard]] const std::vector<Piece>& pieces() const { return pieces_; }

 private:
  std::vector<Piece> pieces_;  // sorted
};

}  // namespace findgf::transport
