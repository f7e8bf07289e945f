#pragma once

// What the first rank has read, on its way to the others.

#include "parallel/archive.hpp"
// After that one.
#include <boost/serialization/array.hpp>
#include <boost/serialization/map.hpp>

#include "transport/readers/wannier90.hpp"

namespace findgf::transport {

using parallel::all_as_bytes;

template <class Archive>
void serialize(Archive& archive, SparseMatrix& matrix, unsigned /*version*/) {
  all_as_bytes(archive, matrix.row_count, matrix.col_count, matrix.rows, matrix.cols, matrix.values,
               matrix.cells, matrix.flavours);
  archive& matrix.origin;
}

template <class Archive>
void serialize(Archive& archive, Lead& lead, unsigned /*version*/) {
  archive& lead.name& lead.h00& lead.h01& lead.coupling& lead.s00& lead.s01& lead.coupling_overlap;
  archive& lead.mu& lead.temperature& lead.mu_sweep;
}

template <class Archive>
void serialize(Archive& archive, Gate& gate, unsigned /*version*/) {
  archive& gate.name;
  all_as_bytes(archive, gate.parts, gate.voltage, gate.voltage_sweep);
}

template <class Archive>
void serialize(Archive& archive, Poisson& poisson, unsigned /*version*/) {
  Grid& grid = poisson.grid;
  all_as_bytes(archive, grid.shape, grid.spacing, grid.effective_mass, grid.potential, grid.free_dimensions,
               grid.valleys, poisson.permittivity, poisson.doping, poisson.regions, poisson.tolerance,
               poisson.max_iterations);
  archive& poisson.gates;
}

template <class Archive>
void serialize(Archive& archive, Job& job, unsigned /*version*/) {
  archive& job.device.hamiltonian& job.device.overlap& job.device.leads& job.notes;
  all_as_bytes(archive, job.device.positions, job.energies, job.dephasing, job.observables,
               job.spin_degeneracy, job.integration, job.kpoints, job.phonons, job.born, job.device.flavours,
               job.device.is_spin_polarised, job.device.free_dimensions, job.device.free_spacing);
  bool has_poisson = job.poisson.has_value();
  archive& has_poisson;
  if (has_poisson) archive&(job.poisson ? *job.poisson : job.poisson.emplace());
}

template <class Archive>
void serialize(Archive& archive, WannierWire& wire, unsigned /*version*/) {
  archive& wire.origin& wire.blocks& wire.notes;
  all_as_bytes(archive, wire.centres, wire.lattice);
}

/// Calls read(alone) on the first rank, with a communicator of that rank alone, and gives the result to all.
/// Collective.
template <class Read>
auto from_first_rank(const Communicator& comm, Read read) {
  const Communicator alone = comm.split(comm.rank());
  decltype(read(alone)) value;
  std::string packed;
  if (comm.is_root()) {
    value = read(alone);
    if (comm.size() > 1) packed = parallel::pack(value);
  }
  comm.broadcast(packed);
  if (!comm.is_root()) parallel::unpack(packed, value);
  return value;
}

}  // namespace findgf::transport
