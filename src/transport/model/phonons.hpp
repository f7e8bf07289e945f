#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// The modes that scatter at all, each with its strength. Throws if one makes no sense for the device.
std::vector<Phonon> checked_phonons(const Job& job);

/// Of an integration that names none.
double usual_tolerance(std::span<const Phonon> phonons);

}  // namespace findgf::transport
