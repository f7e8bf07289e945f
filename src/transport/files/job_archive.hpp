#pragma once

// What the first rank has read, on its way to the others.

#include "parallel/archive.hpp"
// After that one.
#include <boost/serialization/array.hpp>
#include <boost/serialization/map.hpp>

#include "transport/files/wannier90.hpp"
#include "transport/keys/declarations.hpp"

namespace findgf::transport {

using parallel::all_as_bytes;

template <class Archive>
void serialize(Archive& archive, SparseMatrix& matrix, unsigned /*version*/) {
  auto& [row_count, col_count, rows, cols, values, origin, cells, flavours] = matrix;
  all_as_bytes(archive, row_count, col_count, rows, cols, values, cells, flavours);
  archive& origin;
}

template <class Archive>
void serialize_fields(Archive& archive, const Fields& fields) {
  const Overloaded pass{[](std::monostate) {},
                        [&](std::string* text) { archive&* text; },
                        [&](std::vector<std::string>* texts) { archive&* texts; },
                        [&](std::span<double> values) {
                          for (double& value : values) archive& value;
                        },
                        [&](Sweep sweep) { all_as_bytes(archive, *sweep.value, *sweep.list); },
                        [&](Choice choice) { all_as_bytes(archive, *choice.wanted); },
                        [&](NodeTable table) { all_as_bytes(archive, *table.values); },
                        [&](Triples triples) { all_as_bytes(archive, *triples.values); },
                        [&](SparseMatrix* matrix) { archive&* matrix; },
                        [&](const Nested& nested) {
                          std::size_t count = nested.size();
                          archive& count;
                          nested.resize(count);
                          for (std::size_t k = 0; k < count; ++k) serialize_fields(archive, nested.item(k));
                        },
                        [&](auto* plain) { all_as_bytes(archive, *plain); }};
  for (const Field& field : fields) std::visit(pass, field.place);
}

template <class Archive>
void serialize(Archive& archive, Lead& lead, unsigned /*version*/) {
  serialize_fields(archive, fields_of(lead));
}

template <class Archive>
void serialize(Archive& archive, Job& job, unsigned /*version*/) {
  serialize_fields(archive, fields_of(job));
}

template <class Archive>
void serialize(Archive& archive, WannierWire& wire, unsigned /*version*/) {
  archive& wire.origin& wire.blocks& wire.notes;
  all_as_bytes(archive, wire.centres, wire.lattice, wire.has_true_positions, wire.is_periodic);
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
