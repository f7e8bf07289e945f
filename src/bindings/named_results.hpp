#pragma once

// A job's results as C takes them, from results in shares. Every call is collective.

#include <findgf/transport.hpp>

#include "transport/model/elements.hpp"

namespace findgf::c {

struct OrbitalCounts {
  Index all = 0;
  Index listed = 0;
};

/// The whole of one, with a first axis for the points of a sweep. Orbitals count from `base`.
std::vector<double> result_named(const parallel::Communicator& comm, const transport::Results& results,
                                 OrbitalCounts sizes, Index base, const std::string& name);
/// One flavour's density matrix at this rank's positions, which may be in either triangle.
std::vector<Complex> matrix_named(const parallel::Communicator& comm, const transport::Results& results,
                                  const std::string& name, int flavour,
                                  std::span<const transport::MatrixEntry> positions);

}  // namespace findgf::c
