#pragma once

#include <tuple>

#include "transport/model/model.hpp"

namespace findgf::transport {

/// An energy at which a device is solved, and what for.
struct Point {
  enum Kind : std::int64_t {
    spectrum,  ///< one of the job's own energies
    window,    ///< for the part of the integrals that the leads' mean occupation leaves; on the real axis
    contour,   ///< for the part that it gives; above the axis
    probe,     ///< for the trace of Gr alone
  };
  Complex energy;
  Kind kind = spectrum;

  [[nodiscard]] auto key() const { return std::tuple(kind, energy.real(), energy.imag()); }
  bool operator<(const Point& other) const { return key() < other.key(); }
};

/// The work that a kind of point takes.
struct Needs {
  Needs(const Model& model, Point::Kind kind) {
    const Observables& wanted = model.wanted;
    const bool integrates = kind == Point::spectrum ? !model.integration : kind != Point::probe;
    // In equilibrium the contour gives all of the density and the bond currents.
    const bool has_sites = integrates && (kind != Point::window || model.is_biased());
    density = has_sites && wanted.density;
    bond_currents = has_sites && wanted.bond_current && (kind != Point::contour || !model.is_real);
    currents = integrates && kind != Point::contour && wanted.current;
    transmission = currents || (kind == Point::spectrum && wanted.transmission);
    // Its trace shows the levels that an integral would miss.
    retarded = kind != Point::spectrum || wanted.dos || wanted.ldos || density;
    spectral_density = kind == Point::spectrum && wanted.spectral_density;
    lesser = kind != Point::contour &&
             (density || bond_currents || spectral_density || (has_sites && currents && model.is_dephased()));
    states = transmission || (density && lesser && model.overlaps_leads);
    response = currents && kind == Point::window;
  }

  bool retarded;
  bool lesser;
  bool states;  ///< the scattering states on the leads' unknowns
  bool transmission;
  bool currents;
  bool response;
  bool spectral_density;
  bool density;
  bool bond_currents;
};

/// Each lead's occupation less the mean of them all, with all its digits also where they are near 1.
std::vector<double> deviations_at(const Model& model, double energy);

}  // namespace findgf::transport
