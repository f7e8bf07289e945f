#pragma once

// The files of Wannier90 and WannierTools, as they are.

#include <array>
#include <complex>
#include <filesystem>
#include <map>
#include <optional>
#include <vector>

namespace findgf::transport::wannier90 {

/// R, then the two orbitals from 1.
using Key = std::array<int, 5>;
using Cell = std::array<int, 3>;
/// In ångströms.
using Point = std::array<double, 3>;
using Lattice = std::array<Point, 3>;

struct Hoppings {
  int orbitals = 0;
  std::vector<std::pair<Key, std::complex<double>>> entries;  ///< divided by their weights
  std::optional<Lattice> lattice;                             ///< this and the next are in a _tb.dat
  std::vector<Point> centres;
};

/// A _hr.dat, dense or in WannierTools' sparse layout, or a _tb.dat. The content says which.
Hoppings read_hoppings(const std::filesystem::path& path);

/// The lattice vectors over which each hopping is spread. Nothing if the heading says that the hoppings
/// have been spread already.
std::optional<std::map<Key, std::vector<Cell>>> read_wsvec(const std::filesystem::path& path,
                                                           const Hoppings& hoppings);

/// From a _centres.xyz.
std::vector<Point> read_centres(const std::filesystem::path& path, int orbitals);
/// From a .win.
Lattice read_lattice(const std::filesystem::path& path);

}  // namespace findgf::transport::wannier90
