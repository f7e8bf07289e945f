#pragma once

#include <algorithm>
#include <span>
#include <vector>

namespace findgf::transport {

/// The weights of the trapezoid rule on every `stride`-th of the sorted energies, and on the last.
inline std::vector<double> trapezoid_weights(std::span<const double> energies, std::size_t stride = 1) {
  std::vector<double> weights(energies.size());
  for (std::size_t k = 0; k + 1 < energies.size(); k += stride) {
    const std::size_t next = std::min(k + stride, energies.size() - 1);
    for (const std::size_t end : {k, next}) weights[end] += (energies[next] - energies[k]) / 2;
  }
  return weights;
}

}  // namespace findgf::transport
