#pragma once

// The tables of a device file that describe a grid and its electrostatics, without the files that they name.

#include "transport/files/toml_section.hpp"

namespace findgf::transport {

/// [grid] and [[valley]].
Grid read_grid(const Section& top);
/// [poisson], [[region]] and [[gate]].
std::optional<Poisson> read_poisson(const Section& top, const Grid& grid);

}  // namespace findgf::transport
