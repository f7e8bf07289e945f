#pragma once

#include "transport/leads/spread_matrix.hpp"

namespace findgf::transport {

struct SpreadRange {
  SpreadMatrix basis;
  int rank = 0;
};

/// As dense::range_of(). Collective.
SpreadRange range_of(const SpreadMatrix& a, double negligible);

}  // namespace findgf::transport
