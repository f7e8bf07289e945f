#pragma once

#include "transport/integrals/domain.hpp"

namespace findgf::transport {

/// All integrals of all the stage's biases, to the request's tolerance. The worst panels get finer in rounds,
/// so that the points do not depend on the ranks. Returns the last panels. Collective.
std::vector<Panel> integrate(const Stage& stage, Domain& domain);

}  // namespace findgf::transport
