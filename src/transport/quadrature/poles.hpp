#pragma once

#include <findgf/solver.hpp>
#include <optional>

#include "parallel/communicator.hpp"
#include "transport/model/reservoirs.hpp"

namespace findgf::transport {

/// An occupation from some energy up to infinity, as the real part of Σ residue / (E − pole). No pole lies
/// below the real axis, and one on it lies below that energy.
struct PoleSum {
  std::vector<Complex> poles;
  std::vector<Complex> residues;
  double error = 0;  ///< the most by which it is off

  [[nodiscard]] double at(double energy) const;
};

/// For a reservoir above 0 K, to about `accuracy` of its occupation at the `floor`. Nothing if rounding does
/// not allow that. Collective.
std::optional<PoleSum> poles_of(const parallel::Communicator& comm, const Reservoir& reservoir,
                                int dimensions, double floor, double accuracy, bool may_be_real);

}  // namespace findgf::transport
