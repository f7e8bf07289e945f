#pragma once

// More modes show the error of fewer only if they take up what those lose from slice to slice. The next ones
// may not: they may all have another symmetry, or lie in a pocket beside the channel.

#include <functional>

#include "transport/modes/basis.hpp"

namespace findgf::transport {

struct Leak {
  double share_left = 0;  ///< of what fewer modes lose, at worst among the leads' modes that matter
  double unseen = 0;      ///< a bound on the error from those whose loss has hardly fallen
};

/// How much a lead's subband at some energy counts, from 0 to 1.
using Relevance = std::function<double(std::size_t lead, double energy)>;

/// Follows each lead's modes through the device, in all of `modes` and in the `fewer` lowest of them.
Leak leak_of(const ValleyModes& modes, int fewer, const Relevance& relevance, double tolerance);

}  // namespace findgf::transport
