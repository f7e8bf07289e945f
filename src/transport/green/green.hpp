#pragma once

#include "transport/green/system_entries.hpp"
#include "transport/leads/embedding.hpp"

namespace findgf::transport {

/// The states that each lead's channels feed, on every lead's unknowns: [on][from].
using States = std::vector<std::vector<ZMatrix>>;

/// The self-energies of scattering, on a rank's sites.
struct Scattering {
  std::vector<Complex> retarded;
  std::vector<double> in;  ///< Σ< / i
};

/// A device solved at one point. What was not needed is empty.
struct Green {
  const SystemEntries& entries;
  Complex energy;  ///< that was used, which a singularity may have moved
  std::vector<Embedding> leads;
  std::vector<double> occupations;  ///< that the leads have in `lesser`

  std::vector<Complex> retarded{};
  std::vector<Complex> lesser{};
  States states{};
  std::vector<double> lead_dos{};

  double shift = 0;  ///< of the energy
  bool lost_digits = false;
  // With dephasing:
  int iterations = 0;
  double occupation_error = 0;  ///< of the sites, over the spread of the leads', if it is above the tolerance
  double response = 0;          ///< the first lead's current if it alone is filled
};

}  // namespace findgf::transport
