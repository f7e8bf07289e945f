#pragma once

#include "engine/column_products.hpp"

namespace findgf::engine {

/// G< for sparse Σ: by its columns for one of low rank, and by ℛ for the others, which then share one
/// back-substitution. Every call is collective.
class Lesser {
 public:
  Lesser(Symbolic& symbolic, Numeric& numeric, ColumnProducts& columns);

  enum class Retarded { wanted, as_room, known };
  /// Finds G< for each Σ, and sets Ĝ in `g` if that is wanted.
  void find(std::span<const std::span<const Complex>> sigmas, Symmetry symmetry, PairValues& g,
            Retarded retarded);
  /// G< of the caller's columns, as the first result.
  void find(const Columns& b, std::span<const Complex> weights);

  [[nodiscard]] const PairValues& result(std::size_t index) const { return sigmas_[index].k; }

 private:
  struct Sigma {
    PairValues values;
    SigmaParts parts;
    PairValues k;
  };

  /// False if Σ̂ is not of low rank, or if the result would lose digits that ℛ keeps.
  bool find_by_columns(Sigma& sigma, PairValues& g, Retarded& retarded);
  void find_by_reduction(std::span<Sigma* const> sigmas, PairValues& g);
  void run_passes(std::span<Sigma* const> sigmas, PairValues& g);

  Symbolic& symbolic_;
  Numeric& numeric_;
  Factorisation& factorisation_;
  ColumnProducts& columns_;
  int most_columns_ = 0;  // that Σ may have, if they are to be cheaper than ℛ
  std::vector<Sigma> sigmas_;
};

}  // namespace findgf::engine
