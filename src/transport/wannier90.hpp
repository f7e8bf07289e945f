#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// A wire of `cells` cells along lattice vector `direction` (from 1), between two leads of the same wire.
Device read_wannier90(const std::filesystem::path& hr_file, int direction, int cells,
                      std::vector<std::string>& notes);

}  // namespace findgf::transport
