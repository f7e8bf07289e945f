#pragma once

// A finished bias point, kept so that a resumed sweep need not solve it again. Both calls are collective.

#include "transport/run/calculation.hpp"

namespace findgf::transport {

/// `settings` stands for all that the results depend on beyond the store's own device and bias.
void save_results(const Calculation& calculation, const StateStore& store, std::uint64_t settings,
                  const Results& results);
std::optional<Results> load_results(const Calculation& calculation, const StateStore& store,
                                    std::uint64_t settings);

}  // namespace findgf::transport
