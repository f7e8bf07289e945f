#pragma once

#include "transport/green/open_system.hpp"
#include "transport/leads/contacts.hpp"

namespace findgf::transport {

/// Tells where a device's states begin, by asking whether H − E·S is positive definite, leads and all. Every
/// call is collective over all ranks.
class SpectrumFloor {
 public:
  SpectrumFloor(const Communicator& comm, const Options& options) : comm_(comm), options_(options) {}

  /// Of every subsystem.
  bool is_below_spectrum(const Problem& problem, double energy);

  struct Bound {
    double energy;
    int factorisations;  ///< that it took
  };
  /// An energy with no state below it. If the leads' occupations have fallen off where the states begin, it
  /// is within a few kT of that, so that a small density keeps its digits.
  Bound find(const Problem& problem, std::span<const Reservoirs> biases);
  /// One that is within `resolution` of the lowest state, or of the lowest chemical potential.
  double find_within(const Problem& problem, double resolution);

 private:
  void turn_to(const Problem& problem, const Subsystem& subsystem);
  bool is_below_selected(const Model& model, double energy);
  /// A bound up to `highest`. The second resolution holds if there are states below `mu`.
  double search(const Problem& problem, double mu, double highest, double resolution,
                double resolution_below_mu);

  const Communicator& comm_;
  Options options_;
  std::shared_ptr<const Hamiltonian> hamiltonian_;  // that the next three are of
  DeviceRows rows_;
  std::ptrdiff_t selected_ = -1;
  std::optional<Contacts> contacts_;
  std::optional<OpenSystem> system_;  // often the leads alone give the answer
  int factorisations_ = 0;
};

/// Throws unless the device's S is positive definite. Collective.
void require_definite_overlap(const Communicator& comm, const Problem& problem, std::int64_t memory);

}  // namespace findgf::transport
