#pragma once

// The tables of a device file that describe a grid and its electrostatics, without the files that they name.

#include <findgf/transport.hpp>

#include "transport/readers/toml_section.hpp"

namespace findgf::transport {

Section grid_section(const Section& top);
Section poisson_section(const Section& top);

/// [grid] and [[valley]].
Grid read_grid(const Section& top);
/// [poisson], [[region]] and [[gate]].
std::optional<Poisson> read_poisson(const Section& top, const Grid& grid);
/// A number, or a list to sweep, with its first number.
std::pair<double, std::vector<double>> read_sweep(const Section& section, const std::string& key);

}  // namespace findgf::transport
