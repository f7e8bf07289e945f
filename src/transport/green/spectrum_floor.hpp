#pragma once

#include "transport/green/open_system.hpp"
#include "transport/leads/leads.hpp"

namespace findgf::transport {

/// Tells where a device's states begin, by asking whether H − E·S is positive definite, leads and all. Every
/// call is collective over all ranks.
class SpectrumFloor {
 public:
  /// It selects one subsystem after another in the model's rows.
  SpectrumFloor(const Communicator& comm, Model& model, const Options& options)
      : comm_(comm), model_(model), options_(options) {}

  /// After the model's potential has changed.
  void update() { selected_ = -1; }

  /// Of every subsystem.
  bool is_below_spectrum(double energy);

  struct Bound {
    double energy;
    int factorisations;  ///< that it took
  };
  /// An energy with no state below it. If the leads' occupations have fallen off where the states begin, it
  /// is within a few kT of that, so that a small density keeps its digits.
  Bound find();
  /// One that is within `resolution` of the lowest state, or of the lowest chemical potential.
  double find_within(double resolution);

 private:
  void turn_to(int subsystem);
  bool is_below_selected(double energy);
  /// A bound up to `highest`. The second resolution holds if there are states below every lead's mu.
  double search(double highest, double resolution, double resolution_below_mu);

  const Communicator& comm_;
  Model& model_;
  Options options_;
  int selected_ = -1;
  std::optional<Leads> leads_;
  std::optional<OpenSystem> system_;  // often the leads alone give the answer
  int factorisations_ = 0;
};

/// Throws unless the device's S is positive definite. Collective.
void require_definite_overlap(const Communicator& comm, Model& model, std::int64_t memory);

}  // namespace findgf::transport
