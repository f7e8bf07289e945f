#pragma once

#include <findgf/transport.hpp>

#include "transport/files/host_matrices.hpp"

namespace findgf::transport {

/// The lattice vectors of the table [device].
std::vector<std::array<int, 2>> cells_of(const Section& section);

/// Builds a rank's share of the device that a table describes, once it is known to fit. Every call is
/// collective.
struct DeviceReader {
  const Communicator& comm;
  double memory;  ///< of a rank
  const HostMatrices& host;

  [[nodiscard]] Device matrices(const Section& section, const std::vector<Section>& leads) const;
  /// By the bases that the section names.
  [[nodiscard]] std::vector<Lead> split(const Lead& lead, const Section& section) const;
  /// `top` is the whole file, which may have the tables for a Poisson too.
  void grid(const Section& top, Job& job) const;
  Device wannier90(const Section& section, bool has_kpoints, bool needs_positions,
                   std::vector<std::string>& notes) const;
  /// For a device of so many orbitals that is no grid.
  [[nodiscard]] std::optional<Poisson> poisson_for_atoms(const Section& top, Index size) const;
};

}  // namespace findgf::transport
