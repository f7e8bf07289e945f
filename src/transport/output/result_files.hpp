#pragma once

#include "transport/checkpoint/checkpoints.hpp"

namespace findgf::transport {

struct RunFacts {
  int ranks = 1;
  double setup_seconds = 0;
  double sweep_seconds = 0;
  std::vector<std::int64_t> peak_bytes{};  ///< of each rank
  std::vector<std::string> gate_names{};
  int threads = 1;  ///< of the first rank
};

/// Writes results.h5, the CSV files and report.json. The first rank, which alone has the `folder`, takes
/// the others' shares one at a time, and the arrays for each energy from the `checkpoints` if they are left
/// there. Collective.
void write_results(const Communicator& comm, io::OutputFolder* folder, const Problem& problem,
                   const Results& results, const Checkpoints* checkpoints, const RunFacts& facts);

}  // namespace findgf::transport
