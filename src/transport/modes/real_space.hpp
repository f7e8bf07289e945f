#pragma once

// Between a matrix on the modes and its values on a rank's rows of the grid.

#include "dense/block_kernels.hpp"
#include "transport/modes/basis.hpp"

namespace findgf::transport {

/// Those that have any of the sites.
Stretch slices_with(const ValleyModes& modes, Stretch sites);

/// The blocks within the slices, of a value on each of the rank's `sites`. Collective.
std::vector<Complex> in_modes(const Communicator& comm, dense::Kernels& kernels, const ValleyModes& modes,
                              Stretch sites, std::span<const Complex> values);

/// Writes a symmetric or skew-Hermitian matrix's value at each element, and after one off the diagonal that
/// at its mirror image. The blocks between the slices are read only if the rows have bonds.
void in_real_space(dense::Kernels& kernels, const ValleyModes& modes, std::span<const Complex> blocks,
                   Symmetry symmetry, const DeviceRows& rows, std::span<Complex> values);

/// The diagonal of a slice's symmetric block in real space, for all its lanes in one product.
class LaneExpansion {
 public:
  LaneExpansion(dense::Kernels& kernels, const ValleyModes& modes) : kernels_(kernels), modes_(modes) {}

  /// It reads the lower triangle. `diagonal` is node × the doubles of an entry.
  void expand(int slice, const dense::LaneMatrix& block, const dense::Matrix& diagonal);

 private:
  dense::Kernels& kernels_;
  const ValleyModes& modes_;
  int slice_ = -1;
  dense::Buffer products_;  // of its shapes: node × pair of modes
};

}  // namespace findgf::transport
