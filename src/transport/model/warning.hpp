#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

void warn(Results& results, Concern concern, std::string text);

/// The inverse of name_of(). A later release's is unknown.
Concern concern_named(const std::string& name);

/// As "at E = 0.1, 0.2 eV and 7 more".
std::string at_energies(std::span<const double> energies);

}  // namespace findgf::transport
