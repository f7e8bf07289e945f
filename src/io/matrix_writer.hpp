#pragma once

#include <filesystem>
#include <findgf/solver.hpp>

#include "parallel/communicator.hpp"

namespace findgf::io {

/// Writes all ranks' entries, given from 1, in the ranks' order. All format their own, and the first rank
/// streams them to the file; only its `path` counts. Collective.
void write_matrix_market(const parallel::Communicator& comm, const std::filesystem::path& path, Index size,
                         const Coordinates& at, std::span<const Complex> values);

}  // namespace findgf::io
