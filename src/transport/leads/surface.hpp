#pragma once

#include "transport/leads/modes.hpp"

namespace findgf::transport {

/// A half-infinite lead at one energy, with nothing attached, on its first cell.
struct Surface {
  ZMatrix green;
  ZMatrix states;  ///< what each incoming channel leaves there, at unit flux: i(g − g†) = states · states†
  /// Near a pole of g, its modes take the place of those two, and border A.
  bool is_bordered = false;
  Modes modes{};
  /// The relative change that rounding the energy makes. It grows near a band edge or a flat band.
  double uncertainty = 0;
  bool is_spread = false;  ///< `green` is this rank's part of a SpreadMatrix
  /// If there are any, they are g's diagonal blocks in the crystal's basis, in place of `green`. The states
  /// are then in that basis too.
  std::vector<ZMatrix> sectors{};

  static constexpr std::array parts{&Modes::outgoing, &Modes::outgoing_drive, &Modes::amplitudes,
                                    &Modes::incoming, &Modes::incoming_drive};

  [[nodiscard]] double bytes() const {
    const double m = std::max(states.rows(), modes.outgoing.rows());
    return sizeof(Complex) * m * (is_bordered ? 5 * m : m + states.cols());
  }
  template <class Archive>
  void serialize(Archive& archive, unsigned /*version*/) {
    archive& green& states& is_bordered& uncertainty& sectors;
    for (const auto part : parts) archive& modes.*part;
  }
};

/// A crystal's two halves: the one that h01 leads into, and the one behind.
enum End { ahead, behind };
using Surfaces = std::array<Surface, 2>;

/// From this size of the surface Green's function, in units of the hopping, Σr would cost digits.
inline constexpr double near_pole = 300;

}  // namespace findgf::transport
