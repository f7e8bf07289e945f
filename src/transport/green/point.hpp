#pragma once

#include <tuple>

#include "transport/model/model.hpp"

namespace findgf::transport {

/// An energy at which a device is solved, and what for.
struct Point {
  enum Kind : std::int32_t {
    spectrum,  ///< one of the job's own energies
    window,    ///< for the part of the integrals that the leads' mean occupation leaves; on the real axis
    contour,   ///< for the part that it gives; above the axis
    probe,     ///< for the trace of Gr alone
    born,      ///< for the diagonals of G that the Born iteration needs
  };
  Complex energy;
  Kind kind = spectrum;
  std::int32_t subsystem = 0;

  [[nodiscard]] auto key() const { return std::tuple(subsystem, kind, energy.real(), energy.imag()); }
  bool operator<(const Point& other) const { return key() < other.key(); }
};

/// The work that a kind of point takes.
struct Needs {
  Needs(const Model& model, Point::Kind kind) {
    if (kind == Point::born) {
      retarded = lesser = currents = true;
      return;
    }
    const Observables& wanted = model.wanted;
    const bool is_spectrum = kind == Point::spectrum;
    const bool integrates = is_spectrum ? !model.integration : kind != Point::probe;
    // In equilibrium the contour gives all of the density and the bond currents.
    const bool has_sites = integrates && (kind != Point::window || model.is_biased());
    const bool is_last_born_step = is_spectrum && model.is_coupled();
    density = has_sites && wanted.density;
    bond_currents = is_last_born_step || (has_sites && wanted.bond_current &&
                                          (kind != Point::contour || !model.has_time_reversal));
    currents = is_last_born_step || (integrates && kind != Point::contour && wanted.current);
    transmission =
        currents || (is_spectrum && (wanted.transmission || wanted.transmission_k || wanted.shot_noise ||
                                     wanted.reflection || wanted.eigenvalues > 0));
    // Its trace shows the levels that an integral would miss.
    retarded = !is_spectrum || is_last_born_step || wanted.dos || wanted.ldos || density;
    spectral_density = is_spectrum && wanted.spectral_density;
    lesser = kind != Point::contour &&
             (density || bond_currents || spectral_density || (has_sites && currents && model.is_dephased()));
    states = transmission || (density && lesser && model.overlaps_leads);
    response = currents && kind == Point::window;
    lead_dos = is_spectrum && wanted.lead_dos;
  }

  bool retarded = false;
  bool lesser = false;
  bool states = false;  ///< the scattering states on the leads' unknowns
  bool transmission = false;
  bool currents = false;
  bool response = false;
  bool spectral_density = false;
  bool density = false;
  bool bond_currents = false;
  bool lead_dos = false;
};

/// Each lead's occupation less the mean of them all, with all its digits also where they are near 1.
std::vector<double> deviations_at(const Model& model, double energy);

}  // namespace findgf::transport
