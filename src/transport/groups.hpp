#pragma once

#include "transport/energy_point.hpp"

namespace findgf::transport {

/// Divides the ranks into as many groups as memory allows, and sets each up to compute energies.
class Groups {
 public:
  /// `memory` is a rank's. No more groups are made than there are `energies`. Collective.
  Groups(const Communicator& all, const Model& model, const RunOptions& options, std::int64_t memory,
         int energies, const std::function<void()>& tick);

  [[nodiscard]] int count() const { return count_; }
  /// Of this rank's group, as are the rest.
  [[nodiscard]] int number() const {
    return static_cast<int>(std::int64_t{all_.rank()} * count_ / all_.size());
  }
  [[nodiscard]] const Communicator& own() const {
    return *own_;
  }  // NOLINT(bugprone-unchecked-optional-access)
  [[nodiscard]] const DeviceRows& rows() const { return rows_; }
  [[nodiscard]] EnergyPoints& points() { return *points_; }  // NOLINT(bugprone-unchecked-optional-access)

 private:
  void set_up(const Model& model, Options options, std::int64_t memory, const std::function<void()>& tick);

  const Communicator& all_;
  int count_;
  std::optional<Communicator> own_;
  DeviceRows rows_;
  std::optional<EnergyPoints> points_;
};

}  // namespace findgf::transport
