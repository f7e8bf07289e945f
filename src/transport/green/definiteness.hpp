#pragma once

#include "transport/green/point_solver.hpp"

namespace findgf::transport {

/// Asks whether H − E·S is positive definite, leads and all. Every call is collective over a group of ranks.
class Definiteness {
 public:
  /// The leads' crystals are shared with the `commons`.
  Definiteness(const Communicator& group, Commons& commons, const Options& options)
      : comm_(group), commons_(commons), options_(options) {}

  enum Answer { lead_has_states, device_has_states, no_states };
  /// Whether a subsystem has states below an energy. `rows` are the problem's, spread over the group.
  Answer below(const Problem& problem, const DeviceRows& rows, int subsystem, double energy);

 private:
  void turn_to(const Problem& problem, const DeviceRows& rows, int subsystem);

  const Communicator& comm_;
  Commons& commons_;
  Options options_;
  std::weak_ptr<const Hamiltonian> hamiltonian_;  // that the next three are of
  DeviceRows rows_;
  int selected_ = -1;
  std::optional<Contacts> contacts_;
  std::optional<OpenSystem> system_;  // often the leads alone give the answer
};

/// Throws unless the device's S is positive definite in these subsystems. Collective.
void require_definite_overlap(const Communicator& comm, const Model& model, const DeviceRows& rows,
                              std::span<const Subsystem> subsystems, std::int64_t memory);

}  // namespace findgf::transport
