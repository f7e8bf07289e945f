#pragma once

#include <findgf/transport.hpp>

#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// A real symmetric matrix whose diagonal changes from solve to solve. Its rows and all vectors are on a
/// stretch of the nodes, which is the even one unless it is `given`. Every call is collective.
class Laplacian {
 public:
  struct Entry {
    Index row;
    Index col;
    double value;
  };
  /// `bonds` are the entries off the diagonal. Only the first so many `ranks` solve, since more than a matrix
  /// has work for would slow it down.
  Laplacian(const Communicator& all, Index size, std::span<const Entry> bonds, int ranks,
            const Options& options, std::optional<Stretch> given = std::nullopt);

  void factor(std::span<const double> diagonal);
  [[nodiscard]] std::vector<double> solve(std::span<const double> right);

 private:
  const Communicator& all_;
  Stretch given_;
  Communicator solvers_;  // or the others
  Stretch rows_;
  std::vector<Index> sites_;     // the same, as a list
  std::vector<Complex> matrix_;  // the diagonal first
  std::optional<Solver> solver_;
};

}  // namespace findgf::transport
