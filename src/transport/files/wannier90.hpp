#pragma once

#include <findgf/transport.hpp>
#include <map>

#include "dense/zmatrix.hpp"
#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// A Wannier model, with its lattice vectors in the order: along the wire, and then the other two.
struct WannierWire {
  std::string origin;
  std::map<std::array<int, 3>, dense::ZMatrix> blocks;  ///< ⟨0|H|R⟩
  std::vector<std::array<double, 3>> centres;           ///< in nm, if known
  std::array<std::array<double, 3>, 3> lattice{};
  std::vector<std::string> notes;
  bool has_true_positions = false;
  std::array<bool, 2> is_periodic{};  ///< across, also if it is taken at k = 0

  [[nodiscard]] int orbitals() const { return blocks.at({}).rows(); }
  [[nodiscard]] int reach() const { return blocks.rbegin()->first[0]; }
  [[nodiscard]] double hoppings_in_a_cell() const;
};

/// Also reads what lies beside the file: _wsvec.dat, and _centres.xyz with .win. `direction` counts from 1.
/// Unless it `keeps_across`, the model is taken at k = 0. Throws unless a device of so many `cells` makes
/// sense.
WannierWire read_wannier90(const std::filesystem::path& file, int direction, int cells,
                           bool keeps_across = false);

/// The rows of H for `own` of the device's cells, with their positions, and the whole leads. Each cell is
/// `repeat` of the model's across. `potential` is empty, or has a value for each of those rows.
Device make_device_share(const WannierWire& wire, int cells, std::array<int, 2> repeat, Stretch own,
                         std::span<const double> potential);

}  // namespace findgf::transport
