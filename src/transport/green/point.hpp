#pragma once

#include <tuple>

#include "transport/model/problem.hpp"

namespace findgf::transport {

/// An energy at which a device is solved, and what for.
struct Point {
  enum Kind : std::int32_t {
    spectrum,  ///< one of the job's own energies
    window,    ///< for the part of the integrals that the leads' mean occupation leaves; on the real axis
    contour,   ///< for the part that it gives; above the axis
    probe,     ///< for the trace of Gr alone
    ladder,    ///< for all integrals with phonons: the sum over the energies that they join with this one
  };
  Complex energy;
  Kind kind = spectrum;
  /// Unless it is of a spectrum, a point stands for its subsystem's whole family.
  std::int32_t subsystem = 0;
  std::int64_t rungs = 0;  ///< of a ladder, of which `energy` is the lowest

  [[nodiscard]] auto key() const { return std::tuple(subsystem, kind, energy.real(), energy.imag(), rungs); }
  bool operator<(const Point& other) const { return key() < other.key(); }
};

/// The work that a kind of point takes; see needs_of().
struct Needs {
  bool retarded = false;
  bool lesser = false;
  bool states = false;  ///< the scattering states on the leads' unknowns
  bool transmission = false;
  bool currents = false;
  bool response = false;
  bool spectral_density = false;
  bool density = false;
  bool bond_currents = false;
  bool fed = false;  ///< what each lead feeds
  bool ldos = false;
  bool bonds = false;          ///< anything of Gr or G< off the diagonal
  bool is_listed = false;      ///< nothing is needed of Gr and G< beyond the listed orbitals
  bool in_scattering = false;  ///< G< takes a Σ< on the sites too
  std::size_t parts = 1;       ///< of G<

  [[nodiscard]] bool has_entries() const { return retarded || lesser || fed; }
};

}  // namespace findgf::transport
