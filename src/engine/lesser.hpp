#pragma once

#include "engine/column_products.hpp"
#include "engine/reduce_sigma.hpp"
#include "engine/symmetry.hpp"

namespace findgf::engine {

/// G< for a sparse Σ<: by its columns if it is of low rank, and else by ℛ. Every call is collective.
class Lesser {
 public:
  Lesser(Symbolic& symbolic, Numeric& numeric, ColumnProducts& columns);

  enum class Retarded { wanted, as_room };
  /// Sets G< in `k`, and Ĝ in `g` if that is wanted.
  void find(std::span<const Complex> sigma, Symmetry symmetry, PairValues& k, PairValues& g,
            Retarded retarded);

 private:
  /// False if Σ̂ is not of low rank, or if the result would lose digits that ℛ keeps.
  bool find_by_columns(const SigmaParts& parts, PairValues& k, PairValues& g, Retarded retarded);
  void find_by_reduction(const SigmaParts& parts, PairValues& k, PairValues& g);

  Symbolic& symbolic_;
  Numeric& numeric_;
  ColumnProducts& columns_;
  int most_columns_ = 0;  // that Σ may have, if they are to be cheaper than ℛ
  PairValues sigma_;
  SigmaFactors sigma_factors_;
  PairValues second_part_;  // of K̂, for a Σ that has two
};

}  // namespace findgf::engine
