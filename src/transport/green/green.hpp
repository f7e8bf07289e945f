#pragma once

#include "transport/green/system_entries.hpp"
#include "transport/leads/contact.hpp"

namespace findgf::transport {

/// The states that each lead's channels feed, on every lead's unknowns: [on][from].
using States = std::vector<std::vector<ZMatrix>>;

/// G< for one filling of the leads.
struct Filled {
  std::vector<double> occupations;
  std::vector<Complex> lesser{};
};

/// A device solved at one point. What was not needed is empty.
struct Green {
  const SystemEntries& entries;
  Complex energy;  ///< that was used, which a singularity may have moved
  std::span<const Embedding> leads;
  std::vector<Filled> parts{};  ///< see Request::feeders

  std::vector<Complex> retarded{};
  States states{};
  std::vector<std::vector<Complex>> fed{};  ///< G< with each lead full, and the others empty

  double shift = 0;  ///< of the energy
  bool lost_digits = false;
  bool stands_for_mirror = false;  ///< for −k too, where a transmission goes the other way
};

}  // namespace findgf::transport
