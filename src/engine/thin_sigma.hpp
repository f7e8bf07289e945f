#pragma once

#include <findgf/solver.hpp>
#include <optional>

#include "parallel/communicator.hpp"

namespace findgf::engine {

/// Σ = B diag(weights) B†, with all of B on the first rank.
struct LowRank {
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<Complex> values;
  std::vector<Complex> weights;

  [[nodiscard]] Columns columns() const { return {static_cast<Index>(weights.size()), {rows, cols}, values}; }
};

/// A Σ that touches so few rows that columns of Gr are the cheaper and the more accurate way to G<.
class ThinSigma {
 public:
  /// Nothing if Σ is not such. Collective.
  static std::optional<ThinSigma> recognise(const parallel::Communicator& comm, const Structure& structure);

  /// Takes the parts that Σ has. Collective.
  [[nodiscard]] LowRank factor(const parallel::Communicator& comm, std::span<const Complex> sigma,
                               bool hermitian, bool skew) const;

 private:
  Index base_ = 0;
  std::vector<Index> rows_;
  std::vector<int> places_;  // of this rank's entries, in the dense block on `rows_`
};

}  // namespace findgf::engine
