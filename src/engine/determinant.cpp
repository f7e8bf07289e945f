#include "engine/determinant.hpp"

#include <numbers>

#include "dense/zmatrix.hpp"

namespace findgf::engine {
namespace {

/// The inverse of the Schur complement on the nodes that found no pivot, on the step's first rank.
dense::ZMatrix inverse_of_rest(const StepFactor& factor) {
  const View& inverse = factor.inverse;
  const int size = !inverse.is_shared() || inverse.grid().comm().is_root() ? factor.without_pivot : 0;
  const int first = factor.size - size;
  dense::ZMatrix rest(size, size);
  Algebra::read_entries(inverse, Form::general, [&](auto read) {
    for (int j = 0; j < size; ++j) {
      for (int i = 0; i < size; ++i) rest(i, j) = read(first + i, first + j);
    }
  });
  return rest;
}

}  // namespace

Determinant determinant_of(Traversal& traversal, const Factors& factors, Index size, bool is_hermitian) {
  dense::PivotTally pivots;
  for (const StepFactor& factor : factors.steps) pivots.add(factor.pivots);
  Complex logarithm = pivots.log_product();
  std::array counts{pivots.count(), pivots.negative()};
  auto& [counted, negative] = counts;
  for (std::size_t k = 0; k < factors.steps.size(); ++k) {
    const StepFactor& factor = factors.steps[k];
    if (factor.without_pivot == 0 || traversal.plan().steps[k].repeats) continue;
    dense::ZMatrix rest;
    const auto read = [&] { rest = inverse_of_rest(factor); };
    factor.inverse.is_shared() ? factor.inverse.grid().comm().together(read) : read();
    if (rest.empty()) continue;
    counted += rest.rows();
    logarithm -= dense::Lu(rest).log_determinant();
    if (!is_hermitian) continue;
    for (const double value : dense::hermitian_eigen(std::move(rest)).values) negative += value < 0 ? 1 : 0;
  }
  const parallel::Communicator& comm = traversal.comm();
  comm.reduce(std::span<int>(counts), MPI_SUM);
  if (counted != size)
    throw Error(Failure::input,
                "the plan leaves out a part of A, since no entry is wanted; list at least one");
  logarithm = comm.reduced(logarithm, MPI_SUM);
  constexpr double pi = std::numbers::pi;
  return {{logarithm.real(), is_hermitian ? negative % 2 * pi : std::remainder(logarithm.imag(), 2 * pi)},
          negative};
}

}  // namespace findgf::engine
