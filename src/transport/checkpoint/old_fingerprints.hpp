#pragma once

// The fingerprints of checkpoints in formats 1 and 2, and of states in format 1. They are only read.

#include "transport/checkpoint/fingerprint.hpp"

namespace findgf::transport {

/// Collective.
Fingerprints old_fingerprints(const Communicator& comm, const Problem& problem);
/// Of a sweep's states. With Poisson's loop, `add_materials` adds what its equation has. Collective.
Fingerprints old_sweep_fingerprints(const Communicator& comm, const Problem& problem,
                                    double poisson_tolerance,
                                    const std::function<void(Hash&)>& add_materials);

inline constexpr const char* old_checkpoints_note =
    "some checkpoints are from an earlier release, and cannot vouch for the valleys' degeneracies, the "
    "masses along "
    "free directions, the k-points' weights, the positions or the leads' names; if one of those has changed "
    "since, "
    "run again without --resume";

}  // namespace findgf::transport
