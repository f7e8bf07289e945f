#pragma once

#include "engine/directory.hpp"
#include "engine/numeric.hpp"

namespace findgf::engine {

/// Y = Gr B for the caller's block of columns, and Y W Y† from it. Every call is collective.
class ColumnProducts {
 public:
  ColumnProducts(Symbolic& symbolic, Numeric& numeric) : symbolic_(symbolic), numeric_(numeric) {}

  /// Checks B, and returns B̂ = R B where its entries are added in; for Grᵀ it is C B.
  std::vector<Source> sources_of(const Columns& b, Op op = dense::plain);
  /// The same for columns of our own, which are B̂ already.
  std::vector<Source> sources_of_scaled(const Columns& b);

  /// As Solver::apply(), for op(Gr)·B.
  void apply(Op op, const Columns& b, std::span<const Index> rows, std::span<Complex> result);

  struct OuterSum {
    double residual;
    double last_column;  ///< if that has no weight: the largest squared entry of Ĝ times it
  };
  /// Sets K̂ = Ŷ diag(weights) Ŷ†.
  OuterSum sum_outer_products(std::vector<Source> sources, std::span<const Complex> weights, PairValues& k);

 private:
  [[nodiscard]] double scale(int pair, bool of_row) const {
    return of_row ? numeric_.scaling().row_scale(pair) : numeric_.scaling().col_scale(pair);
  }
  double add_outer_products(std::span<const Source> sources, std::span<const Complex> phases, PairValues& k);

  Symbolic& symbolic_;
  Numeric& numeric_;
  std::optional<Directory> directory_;
  ColumnSolve solve_;
};

void require_finite(std::span<const Complex> values, const std::string& name);

}  // namespace findgf::engine
