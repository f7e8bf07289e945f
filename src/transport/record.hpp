#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace findgf::transport {

/// All that one energy gives, with this rank's stretch of the arrays over sites and bonds. What was not asked
/// for is empty.
struct Record {
  std::int32_t index = 0;  ///< among the sorted energies
  std::int32_t open_channels = 0;
  std::int32_t iterations = 0;
  double broadening = 0;  ///< that it took to get past a singularity
  double dos = 0;
  std::vector<double> transmission;
  std::vector<double> currents;
  std::vector<double> ldos;
  std::vector<double> spectral_density;
  std::vector<double> bond_currents;
  std::int32_t lost_digits = 0;  ///< 1 if the solver has warned
};

}  // namespace findgf::transport
