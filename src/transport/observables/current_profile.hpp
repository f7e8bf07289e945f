#pragma once

#include "transport/observables/record.hpp"

namespace findgf::transport {

/// The current at each energy through planes across the device. They lie along the axis on which the first
/// two leads are farthest apart, or with no positions, along the orbitals' numbers.
class CurrentProfile {
 public:
  /// `rows` are those of the rank's group. Collective.
  CurrentProfile(const Communicator& all, const Model& model, const DeviceRows& rows, std::size_t energies);

  void add(std::size_t energy, double weight, const Record& record);
  /// Collective.
  void write_to(Results& results) &&;

 private:
  const Communicator& all_;
  std::vector<double> planes_;
  std::vector<std::array<int, 2>> slabs_;  // of each bond's two ends
  std::vector<double> outflow_;            // energy × slab
};

}  // namespace findgf::transport
