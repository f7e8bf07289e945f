#pragma once

// The memory that transport needs besides a solve's, known before anything is built. The figures are measured
// peaks.

#include <findgf/solver.hpp>
#include <string>

namespace findgf::transport {

/// Every rank holds the leads' dense blocks.
double lead_bytes(double orbitals);
/// All ranks' bytes for a device with so many entries in H, from building it to the end of its analysis.
double setup_bytes(double orbitals, double entries);

/// Throw unless a rank with `memory` bytes can hold the lead, or its share of the device.
void require_lead_fits(const std::string& name, double orbitals, double memory);
void require_device_fits(const std::string& name, double orbitals, double entries, int ranks, double memory);

}  // namespace findgf::transport
