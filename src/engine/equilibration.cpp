#include "engine/equilibration.hpp"

#include <cmath>
#include <limits>

#include "threads/loops.hpp"

namespace findgf::engine {
namespace {

constexpr double well_scaled = 32;
constexpr int most_rounds = 40;

}  // namespace

/// Ruiz's iteration, which keeps a symmetry. A matrix that is well scaled as it comes is left alone.
bool equilibrate(const parallel::Communicator& comm, const Equilibrated& matrix, Scales& scales) {
  const std::span<const Complex> peaks = matrix.peaks;
  for (int round = 0; round < most_rounds; ++round) {
    const double spread = round == 0 ? well_scaled : 4;
    const auto judge = [&](std::size_t first, std::size_t end) {
      std::pair found(std::numeric_limits<int>::max(), false);
      for (std::size_t v = first; v < end; ++v) {
        const auto [least, most] = std::minmax({peaks[v].real(), peaks[v].imag()});
        if (least == 0) found.first = std::min(found.first, matrix.row_number(v));
        found.second = found.second || least * spread < 1 || most > spread;
      }
      return found;
    };
    auto [empty, off] = threads::tallied(peaks.size(), judge, [](auto a, auto b) {
      return std::pair(std::min(a.first, b.first), a.second || b.second);
    });
    empty = comm.reduced(empty, MPI_MIN);
    if (empty != std::numeric_limits<int>::max())
      throw Error(Failure::numerical, "A is singular: row or column " + std::to_string(empty) + " is empty");
    if (!comm.any(off)) return round > 0;
    Scales step{std::vector<double>(peaks.size(), 1), std::vector<double>(peaks.size(), 1)};
    if (round == 0) scales = step;
    for (std::size_t v = 0; v < peaks.size(); ++v) {
      step.rows[v] = std::ldexp(1, -std::ilogb(peaks[v].real()) / 2);
      step.cols[v] = matrix.is_symmetric ? step.rows[v] : std::ldexp(1, -std::ilogb(peaks[v].imag()) / 2);
      scales.rows[v] *= step.rows[v];
      scales.cols[v] *= step.cols[v];
    }
    matrix.rescale(step);
  }
  return true;
}

}  // namespace findgf::engine
