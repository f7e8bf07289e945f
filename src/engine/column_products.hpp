#pragma once

#include "engine/directory.hpp"
#include "engine/numeric.hpp"

namespace findgf::engine {

/// Y = Gr B for the caller's block of columns, and Y W Y† from it. Every call is collective.
class ColumnProducts {
 public:
  ColumnProducts(Symbolic& symbolic, Numeric& numeric) : symbolic_(symbolic), numeric_(numeric) {}

  /// Checks B, and returns B̂ = R B where its entries are added in.
  std::vector<Source> sources_of(const Columns& b);
  /// The same for columns of our own, which are B̂ already.
  std::vector<Source> sources_of_scaled(const Columns& b);

  /// As Solver::apply().
  void apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result);

  struct OuterSum {
    double residual;
    double last_column;  ///< if that has no weight: the largest squared entry of Ĝ times it
  };
  /// Sets K̂ = Ŷ diag(weights) Ŷ†.
  OuterSum sum_outer_products(std::vector<Source> sources, std::span<const Complex> weights, PairValues& k);

 private:
  double add_outer_products(std::span<const Source> sources, std::span<const Complex> phases, PairValues& k);

  Symbolic& symbolic_;
  Numeric& numeric_;
  std::optional<Directory> directory_;
  ColumnSolve solve_;
};

void require_finite(std::span<const Complex> values, const std::string& name);

}  // namespace findgf::engine
