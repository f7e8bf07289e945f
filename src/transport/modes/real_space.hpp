#pragma once

// Between a matrix on the modes and its values on a rank's rows of the grid.

#include "transport/modes/basis.hpp"

namespace findgf::transport {

/// The blocks within the slices, of a value on each of the rank's `sites`. Collective.
std::vector<Complex> in_modes(const Communicator& comm, dense::Kernels& kernels, const ValleyModes& modes,
                              Stretch sites, std::span<const Complex> values);

/// Writes a symmetric or skew-Hermitian matrix's value at each element, and after one off the diagonal that
/// at its mirror image. The blocks between the slices are read only if the rows have bonds.
void in_real_space(dense::Kernels& kernels, const ValleyModes& modes, std::span<const Complex> blocks,
                   Symmetry symmetry, const DeviceRows& rows, std::span<Complex> values);

}  // namespace findgf::transport
