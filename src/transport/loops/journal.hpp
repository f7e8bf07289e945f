#pragma once

#include "transport/checkpoint/checkpoints.hpp"
#include "transport/checkpoint/state_store.hpp"

namespace findgf::transport {

/// Where a solution keeps its work, and how far the loops around it have come.
struct Journal {
  const StateStore& states;
  Checkpoints* checkpoints = nullptr;
  Progress progress{};
};

}  // namespace findgf::transport
