#pragma once

#include "transport/checkpoint.hpp"
#include "transport/model.hpp"

namespace findgf::transport {

struct RunFacts {
  int ranks = 1;
  double setup_seconds = 0;
  double sweep_seconds = 0;
  std::vector<std::int64_t> peak_bytes;  ///< of each rank
};

/// Writes results.h5, transmission.csv and report.json. The arrays for each energy come from the checkpoints,
/// one energy at a time. For one process.
void write_results(io::OutputFolder& folder, const Job& job, const Model& model, const Results& results,
                   const Checkpoints& checkpoints, const RunFacts& facts);

}  // namespace findgf::transport
