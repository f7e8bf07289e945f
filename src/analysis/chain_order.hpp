#pragma once

#include "analysis/graph.hpp"

namespace findgf::analysis {

/// The vertices that are not yet eliminated, but have a neighbour that is.
class Frontier {
 public:
  explicit Frontier(const Quotient& quotient) : quotient_(quotient), reached_(quotient.graph.size()) {}

  /// Its weight after each of these vertices, if they alone are eliminated, in this order.
  std::vector<int> along(std::span<const int> vertices);

 private:
  const Quotient& quotient_;
  std::vector<int> reached_;  // by which call
  int calls_ = 0;
};

/// An order of the first `own` vertices in which the frontier stays small. It is no worse than the order that
/// they have, in which a host may have laid out its blocks.
std::vector<int> narrowest_order(const Quotient& quotient, int own);

}  // namespace findgf::analysis
