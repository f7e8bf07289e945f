#pragma once

#include <findgf/transport.hpp>
#include <map>

#include "dense/zmatrix.hpp"
#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// A Wannier model along one lattice vector, at k = 0 across it.
struct WannierWire {
  std::string origin;
  std::map<int, dense::ZMatrix> blocks;        ///< ⟨0|H|d⟩ for each distance d
  std::vector<std::array<double, 3>> centres;  ///< in nm, if known
  std::array<double, 3> period{};
  std::vector<std::string> notes;

  [[nodiscard]] int orbitals() const { return blocks.at(0).rows(); }
  [[nodiscard]] int reach() const { return blocks.rbegin()->first; }
  [[nodiscard]] double hoppings_in_a_cell() const;
};

/// Also reads what lies beside the file: _wsvec.dat, and _centres.xyz with .win. `direction` counts from 1.
/// Throws unless a device of so many `cells` makes sense.
WannierWire read_wannier90(const std::filesystem::path& file, int direction, int cells);

/// The rows of H for `own` of the device's cells, with their positions, and the whole leads.
Device make_device_share(const WannierWire& wire, int cells, Stretch own);

}  // namespace findgf::transport
