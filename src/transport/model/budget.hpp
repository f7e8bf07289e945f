#pragma once

// The memory that transport needs besides a solve's, known before anything is built. The figures are measured
// peaks.

#include <findgf/solver.hpp>
#include <limits>
#include <string>

namespace findgf::transport {

/// From so many orbitals on, a lead is spread over a large group even if it would fit on each rank.
inline constexpr int large_lead = 768;
inline bool can_spread(double orbitals, int ranks) {
  constexpr int least_orbitals = 32;
  return ranks > 1 && orbitals >= least_orbitals;
}
/// Of a lead's dense blocks on each rank, if it is spread over so many.
double lead_bytes(double orbitals, int ranks = 1);

/// The memory of the rank that has least.
struct LeadRoom {
  double bytes = std::numeric_limits<double>::infinity();
  bool is_short = false;  ///< so that all leads are spread that can be
};

/// All ranks' bytes for a device with so many entries in H, from building it to the end of its analysis.
double setup_bytes(double orbitals, double entries);

/// Throws unless these different leads fit together on a group of `ranks`, with `memory` bytes each. Returns
/// what they take.
double require_leads_fit(const std::string& name, std::span<const double> orbitals, int ranks, double memory);
/// The same for a lead whose fellows are not known yet, on any number of ranks.
double require_lead_may_fit(const std::string& name, double orbitals, double memory);
/// Throws unless a rank can hold its share of the device.
void require_device_fits(const std::string& name, double orbitals, double entries, int ranks, double memory);

}  // namespace findgf::transport
