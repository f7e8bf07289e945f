#pragma once

#include "dense/zmatrix.hpp"
#include "transport/elements.hpp"

namespace findgf::transport {

using dense::ZMatrix;

/// A lead's cells, apart from any device.
struct Cells {
  ZMatrix h00;
  ZMatrix h01;
  ZMatrix s00;
  ZMatrix s01;

  [[nodiscard]] int size() const { return h00.rows(); }
  [[nodiscard]] bool is_real() const {
    return h00.is_real() && h01.is_real() && s00.is_real() && s01.is_real();
  }
};

struct Contact {
  int kind = 0;                   ///< of its cells; equal leads have one
  std::vector<Index> sites;       ///< of the device that it touches
  std::vector<Element> coupling;  ///< from a place in `sites` to an orbital of the first cell
  double mu = 0;
  double temperature = 0;

  [[nodiscard]] double occupation(double energy) const;
};

inline constexpr double boltzmann = 8.617333262e-5;         // eV/K
inline constexpr double conductance_unit = 3.874045865e-5;  // e²/h in S

/// A job, checked and in one canonical order.
struct Model {
  /// Throws if the job makes no sense, or if it cannot be set up in `memory` bytes a rank. Collective.
  Model(const Communicator& comm, const Job& job, double memory);

  Index size = 0;
  std::int64_t bond_count = 0;
  DeviceRows rows;  ///< spread over all ranks, until the groups have theirs
  std::vector<Cells> kinds;
  std::vector<Contact> contacts;
  std::vector<double> energies;  ///< sorted
  Dephasing dephasing;
  Observables wanted;  ///< with no integrals for a single energy
  bool is_real = true;
  bool has_overlap = false;
  double energy_scale = 0;  ///< the largest hopping
  bool has_positions = false;
  /// Changes with anything that changes a checkpoint's meaning. It is part of that format.
  std::uint64_t fingerprint = 0;
  std::vector<std::string> notes;

  [[nodiscard]] bool needs_retarded() const { return wanted.dos || wanted.ldos; }
  [[nodiscard]] bool needs_density() const { return wanted.density || wanted.spectral_density; }
  [[nodiscard]] bool needs_lesser() const { return needs_density() || wanted.bond_current; }

 private:
  [[nodiscard]] std::uint64_t find_fingerprint(const Communicator& comm) const;
};

}  // namespace findgf::transport
