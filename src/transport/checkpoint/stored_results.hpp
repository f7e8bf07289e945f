#pragma once

// A finished bias point, kept so that a resumed sweep need not solve it again. Both calls are collective.

#include "transport/checkpoint/state_store.hpp"

namespace findgf::transport {

void save_results(const Communicator& all, const Problem& problem, const StateStore& store,
                  const Results& results);
std::optional<Results> load_results(const Communicator& all, const Problem& problem, const StateStore& store);

}  // namespace findgf::transport
