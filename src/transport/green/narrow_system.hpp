#pragma once

#include "transport/green/chain_lanes.hpp"
#include "transport/green/factors.hpp"
#include "transport/green/sliced_device.hpp"

namespace findgf::transport {

/// Solves stacks of energies in real space, for a ballistic device whose slices are too small to fill the
/// processor's vectors by themselves.
class NarrowSystem {
 public:
  /// For stacks that have up to so many G<, and fit in `memory`.
  NarrowSystem(const Communicator& comm, const Model& model, const DeviceRows& rows, std::size_t fillings,
               double memory);

  /// 1 if the device does not suit.
  [[nodiscard]] std::size_t stack_size() const { return stack_size_; }
  void solve_ahead(std::vector<ChainEnergy> energies, bool with_bonds);
  void drop_stack() { ahead_.clear(); }
  /// Null unless the last stack has solved that energy. They give what it was asked for.
  std::unique_ptr<Factors> factors_at(Complex energy);

  BondsOrSites entries;

 private:
  class Lane;
  void take(std::size_t matrix, std::span<const SlicedDevice::Entry> block, const dense::LaneMatrix& values,
            bool with_bonds);

  std::optional<SlicedDevice> device_;
  std::size_t stack_size_ = 1;
  ChainLanes lanes_;
  std::vector<ChainEnergy> ahead_;
  std::vector<bool> stands_;                  // of those
  std::size_t count_ = 0;                     // of their entries
  std::vector<std::vector<Complex>> values_;  // Gr, and then each G<: energy × entry
};

}  // namespace findgf::transport
