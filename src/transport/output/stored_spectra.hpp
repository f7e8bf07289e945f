#pragma once

#include "transport/checkpoint/checkpoints.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/output/hdf5_file.hpp"

namespace findgf::transport {

/// The spectra that are also written for each flavour and k-point.
std::vector<const Dataset*> by_kpoint(const Problem& problem);

/// Fills the tables, which the file has room for, and writes the group by_kpoint. It holds only a piece of
/// one energy at a time. For the first rank.
void write_stored_spectra(Hdf5File& file, const Problem& problem, const Results& results,
                          const Checkpoints& checkpoints);

}  // namespace findgf::transport
