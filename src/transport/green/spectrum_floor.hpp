#pragma once

#include "transport/green/open_system.hpp"
#include "transport/leads/leads.hpp"

namespace findgf::transport {

/// Tells where a device's states begin, by asking whether H − E·S is positive definite, leads and all. Every
/// call is collective over all ranks.
class SpectrumFloor {
 public:
  SpectrumFloor(const Communicator& comm, const Model& model, const Options& options)
      : comm_(comm), model_(model), memory_(options.memory_limit), leads_(comm, model, options) {}

  /// After the model's potential has changed.
  void update() { leads_.update(); }

  bool is_below_spectrum(double energy);

  struct Bound {
    double energy;
    int factorisations;  ///< that it took
  };
  /// An energy with no state below it. If the leads' occupations have fallen off where the states begin, it
  /// is within a few kT of that, so that a small density keeps its digits.
  Bound find();

 private:
  const Communicator& comm_;
  const Model& model_;
  std::int64_t memory_;
  Leads leads_;
  std::optional<OpenSystem> system_;  // often the leads alone give the answer
  int factorisations_ = 0;
};

/// Throws unless the device's S is positive definite. Collective.
void require_definite_overlap(const Communicator& comm, const Model& model, std::int64_t memory);

}  // namespace findgf::transport
